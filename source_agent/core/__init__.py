"""The source without I/O. source.py is the way in."""
