"""This host's network, as Linux shows it: interfaces, sockets and the kernel's tables."""
