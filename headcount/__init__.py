"""The command line, and the lab behind `demo`, `simulate` and `swarm`. Not public API."""
