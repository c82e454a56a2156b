"""The wire: messages, their bytes, keys and the reply rule. No I/O. Not public API."""
