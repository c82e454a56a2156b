"""What the two agents share: messages, the reply rule, keys and sockets. Not public API."""
