"""Proves that an ACK would reach a source: a probe goes its way, and a receipt comes back."""

import os
import socket
from contextlib import suppress

from agent_common.host import sockets
from protocol.addresses import Group
from protocol.codec import MAX_DATAGRAM, decode, encode
from protocol.errors import BadPacketError
from protocol.keys import Key, Keyring
from protocol.messages import Poll, Probe, Receipt
from receiver_agent.gate import Address

RETRY_SECONDS = 0.2


class WayBack:
    """To one source's address and port, however many groups it polls."""

    def __init__(self, group: Group, sender: Address) -> None:
        self.sender = sender
        self.confirmed = False
        self.sent = 0
        self.error: OSError | None = None
        """The last that the kernel gave: no route, this host's firewall, or an ICMP message."""
        self._nonce = int.from_bytes(os.urandom(8))
        self._probe = b""
        self._keys: Keyring | None = None
        self._due = 0.0
        self._socket: socket.socket | None = None
        try:
            self._socket = sockets.return_path_socket(group, sender)
        except OSError as error:
            self.error = error

    @property
    def pending(self) -> bool:
        return bool(self._socket and self._probe)

    @property
    def broken(self) -> bool:
        """False too for a source that gives no receipts, if there is a route to it."""
        return not self.confirmed and bool(self._probe or self.error)

    def heard(self, poll: Poll, key: Key | None) -> None:
        """Probes go by the latest poll, as the source may restart or change its key."""
        if poll.gives_receipts:
            self._probe = encode(Probe(poll.group_id, poll.source_id, self._nonce), key)
            self._keys = Keyring([key]) if key else None
        else:
            self.close()

    def advance(self, now: float) -> None:
        if not self._socket:
            return
        try:
            with suppress(BlockingIOError, BadPacketError):
                answer = decode(self._socket.recv(MAX_DATAGRAM + 1), self._keys)
                self.confirmed = isinstance(answer, Receipt) and answer.nonce == self._nonce
            if self.confirmed:
                self.close()
            elif now >= self._due:
                self._due = now + RETRY_SECONDS
                self._socket.send(self._probe)
                self.sent += 1
        except OSError as error:
            self.error = error

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
