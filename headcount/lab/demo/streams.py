"""The demo's streams: numbered packets on `lo`, and players that count the gaps in them.

Each site gets its copy of a channel on a port of its own, so that one site's link can drop packets.
"""

import random
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress

from agent_common.host.interfaces import Link
from agent_common.host.sockets import SourceSocket, group_socket, join
from protocol.addresses import Group

PACKET = struct.Struct("!Q")


class HeadEnd:
    """Sends every channel to every site. `ports` has each site's."""

    def __init__(
        self, channels: Iterable[Group], ports: Mapping[str, int], link: Link, rng: random.Random
    ) -> None:
        self.loss: dict[str, float] = {}
        """The share of its packets that a site's link drops."""
        self._copies = [
            (site, Group(it.address, port)) for it in channels for site, port in ports.items()
        ]
        self._link, self._rng = link, rng
        self._socket = SourceSocket(4, 0, ttl=0)
        self._number = 0

    def send(self) -> None:
        """The next packet of every channel."""
        self._number += 1
        for site, copy in self._copies:
            if self._rng.random() >= self.loss.get(site, 0):
                self._socket.send(PACKET.pack(self._number), copy, self._link)

    def close(self) -> None:
        self._socket.close()


class Player:
    """A viewer's application. All that it knows of loss is what its socket shows."""

    def __init__(self, stream: Group, link: Link) -> None:
        self._socket = group_socket(stream, link)
        self._socket.setblocking(False)
        join(self._socket, stream, link)
        self._last: int | None = None

    def read(self) -> tuple[int, int]:
        """Packets received and lost since the last call."""
        received = lost = 0
        with suppress(BlockingIOError):
            while True:
                if len(data := self._socket.recv(64)) != PACKET.size:
                    continue
                (number,) = PACKET.unpack(data)
                received += 1
                lost += 0 if self._last is None else max(0, number - self._last - 1)
                self._last = number
        return received, lost

    def close(self) -> None:
        self._socket.close()
