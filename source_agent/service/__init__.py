"""The daemon around the core: configuration, sockets, the clock and signals."""
