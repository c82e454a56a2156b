"""The source: a core without I/O, its estimators, and the daemon. Not public API."""
