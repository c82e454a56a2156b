"""The source's side of the network: a socket for each IP version, and each group's way out."""

import asyncio
import logging
import time
from contextlib import ExitStack, suppress

from agent_common.host.interfaces import Interface, Link
from agent_common.host.sockets import ACK_BUFFER_BYTES, SourceSocket
from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from source_agent.core.source import Outgoing
from source_agent.service.config import Config
from source_agent.service.lookout import look_out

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
        self._unheard = dict.fromkeys(config.group)
        self._warnings = ThrottledLog(log)
        self._failures: dict[Group, str] = {}
        self.sockets: dict[int, SourceSocket] = {}
        for version in sorted({group.address.version for group in config.group}):
            self.sockets[version] = SourceSocket(version, config.ack_port, config.ttl, config.dscp)
            stack.callback(self.sockets[version].close)
        self._note_origins()

    @property
    def kernel_drops(self) -> int:
        """Datagrams that found a socket's buffer full."""
        return sum(sock.kernel_drops for sock in self.sockets.values())

    async def look_out(self) -> None:
        """Listen on the ports of the groups that can be reached, and have not been polled yet."""
        if links := {group: link for group in self._unheard if (link := self.link(group))}:
            await look_out(links)
            self._unheard = {group: None for group in self._unheard if group not in links}

    def link(self, group: Group) -> Link | None:
        return self._interface.follow(group)

    async def follow(self) -> None:
        """Notice changed addresses and interfaces, and a buffer that overflows."""
        while True:
            drops = self.kernel_drops
            await asyncio.sleep(1)
            self._refresh()
            await self.look_out()
            if (more := self.kernel_drops - drops) > 0:
                message = (
                    "the source is overloaded or flooded: the kernel dropped %d datagrams unread;"
                    " lower --budget, or run `sysctl -w net.core.rmem_max=%d` and restart"
                )
                self._warnings.warn("drops", time.monotonic(), message, more, ACK_BUFFER_BYTES)

    def send(self, message: Outgoing) -> bool:
        """Whether the datagram left."""
        group = message.group
        if group in self._unheard or not ((link := self.link(group)) and link.address):
            return False
        sock = self.sockets[group.address.version]
        if message.to:
            # The check that asked is the one to tell of a failure.
            with suppress(OSError):
                sock.answer(message.data, message.to, link.address)
            return True
        try:
            sock.send(message.data, group, link)
        except OSError as error:
            # A link that has changed explains the failure, and the lookup has said so.
            if group in self._failures or not self._refresh(group):
                self._failed(group, f"on {link.name}: {error.strerror}")
            return False
        if self._failures.pop(group, None) and not self._failures:
            log.info("polls are leaving again")
        return True

    def _refresh(self, suspect: Group | None = None) -> bool:
        if changed := self._interface.refresh(suspect):
            self._note_origins()
        return changed

    def _note_origins(self) -> None:
        for group in self._groups:
            if (link := self.link(group)) and link.address:
                self.origins[group] = link.address, self.sockets[group.address.version].port

    def _failed(self, group: Group, cause: str) -> None:
        cure = "check the firewall's output rules, and that the interface carries multicast"
        message = "cannot send to %s %s; still trying; %s"
        self._warnings.warn(cause, time.monotonic(), message, group, cause, cure)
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
