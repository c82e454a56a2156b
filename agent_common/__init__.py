"""What both agents need: the host, settings, text and HTTP. Not public API."""
