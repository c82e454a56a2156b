"""The source's side of the network: a socket for each IP version, and each group's way out."""

import asyncio
import itertools
import logging
from contextlib import ExitStack

from agent_common.host.interfaces import Interface, Link
from agent_common.host.sockets import ACK_BUFFER_BYTES, SourceSocket
from protocol.addresses import Group
from source_agent.service.config import Config

# Every group's link is looked up once a second, unless that would take more lookups than this.
MAX_LOOKUPS_PER_SECOND = 100
# The kernel charges about 800 bytes for an ACK, against twice the buffer size that it grants.
BUFFER_BYTES_PER_ACK = 400
PAUSE_TO_RIDE_OUT = 0.1

log = logging.getLogger(__name__)


class Network:
    """Sends to the groups, and keeps `origins` at the address that each one's polls leave from."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._interface = Interface(config.interface, needs_address=True)
        self._groups = config.group
        self.origins: dict[Group, tuple[str, int]] = {}
        self._links: dict[Group, Link | None] = {}
        self._failures: dict[Group, str] = {}
        self.sockets: dict[int, SourceSocket] = {}
        for version in sorted({group.address.version for group in config.group}):
            self.sockets[version] = SourceSocket(version, config.ack_port, config.ttl)
            stack.callback(self.sockets[version].close)

    @property
    def kernel_drops(self) -> int:
        """Datagrams that found a socket's buffer full."""
        return sum(sock.kernel_drops for sock in self.sockets.values())

    def look_up(self, group: Group) -> Link | None:
        link = self._links[group] = self._interface.follow(group)
        if link and link.address:
            self.origins[group] = link.address, self.sockets[group.address.version].port
        return link

    async def follow(self) -> None:
        """Notice changed addresses and interfaces, a group at a time so that no ACK waits."""
        for group in itertools.cycle(self._groups):
            await asyncio.sleep(1 / min(len(self._groups), MAX_LOOKUPS_PER_SECOND))
            self.look_up(group)

    def send(self, data: bytes, group: Group) -> bool:
        """Whether the datagram left."""
        if not (link := self._links.get(group)):
            return False
        try:
            self.sockets[group.address.version].send(data, group, link)
        except OSError as error:
            # A link that has changed explains the failure, and the lookup has said so.
            if self.look_up(group) == link:
                self._failed(group, f"on {link.name}: {error.strerror}")
            return False
        if self._failures.pop(group, None) and not self._failures:
            log.info("polls are leaving again")
        return True

    def _failed(self, group: Group, cause: str) -> None:
        if cause not in self._failures.values():
            cure = "check the firewall's output rules, and that the interface carries multicast"
            log.warning("cannot send to %s %s; still trying; %s", group, cause, cure)
        self._failures[group] = cause

    def check_buffers(self, acks_per_second: float) -> None:
        granted = min(sock.buffer_bytes for sock in self.sockets.values())
        needed = acks_per_second * PAUSE_TO_RIDE_OUT * BUFFER_BYTES_PER_ACK
        if granted < min(needed, ACK_BUFFER_BYTES):
            log.warning(
                "the ACK socket's buffer of %d kB is small for %g ACKs a second;"
                " run `sysctl -w net.core.rmem_max=%d` and restart",
                *(granted // 1024, acks_per_second, ACK_BUFFER_BYTES),
            )
