"""Audiences that exist only to be counted: the demo, the simulator and the swarm."""
