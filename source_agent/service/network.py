"""The source's side of the network: a socket for each IP version, and each group's way out."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress

from agent_common.host.interfaces import Interface, Interfaces, Link
from agent_common.host.sockets import ACK_BUFFER_BYTES, SourceSocket
from agent_common.lineup import Channel
from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import SetupError
from source_agent.core.source import Outgoing
from source_agent.service.config import Config
from source_agent.service.lookout import look_out, worth_joining

# The kernel charges about 800 bytes for an ACK, against twice the buffer size that it grants.
BUFFER_BYTES_PER_ACK = 400
PAUSE_TO_RIDE_OUT = 0.1

log = logging.getLogger(__name__)


class Network:
    """Sends to the groups, and keeps `origins` at the address that each one's polls leave from."""

    def __init__(self, config: Config, channels: Mapping[Group, Channel]) -> None:
        self.origins: dict[Group, tuple[str, int]] = {}
        self.sockets: dict[int, SourceSocket] = {}
        self._config = config
        self._interfaces = Interfaces(config.interface, needs_address=True)
        self._interface_of: dict[Group, Interface] = {}
        self._unheard: dict[Group, Channel] = {}
        """The groups on whose port the lookout is still to listen. They get no polls."""
        self._looking = asyncio.Lock()
        self._warnings = ThrottledLog(log)
        self._failures: dict[Group, str] = {}
        try:
            self.serve(channels)
        except SetupError:
            self.close()
            raise

    def serve(self, channels: Mapping[Group, Channel]) -> None:
        """Reach just these groups from now on, or raise SetupError and carry on as before."""
        config, before = self._config, self._interface_of
        wanted = {group: self._interfaces.of(group, it.interface) for group, it in channels.items()}
        for version in sorted({group.address.version for group in channels} - self.sockets.keys()):
            self.sockets[version] = SourceSocket(version, config.ack_port, config.ttl, config.dscp)
        for group, interface in before.items():
            if wanted.get(group) is not interface:
                interface.forget(group)
                self.origins.pop(group, None)
                self._failures.pop(group, None)
        unpolled = (it for g, it in channels.items() if g in self._unheard or g not in before)
        self._unheard = {it.group: it for it in worth_joining(unpolled)}
        self._interface_of = wanted

    def close(self) -> None:
        for sock in self.sockets.values():
            sock.close()

    @property
    def kernel_drops(self) -> int:
        """Datagrams that found a socket's buffer full."""
        return sum(sock.kernel_drops for sock in self.sockets.values())

    async def look_out(self) -> None:
        """Listen on the ports of the groups that wait for it, and can be reached."""
        async with self._looking:
            if links := {
                it: link for group, it in self._unheard.items() if (link := self.link(group))
            }:
                await look_out(links)
                for channel in links:
                    self._unheard.pop(channel.group, None)

    def link(self, group: Group) -> Link | None:
        return self._interface_of[group].follow(group)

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
        waits = self._unheard and group in self._unheard
        if waits or not ((link := self.link(group)) and link.address):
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
        if self._failures and group in self._failures:
            del self._failures[group]
            if not self._failures:
                log.info("polls are leaving again")
        return True

    def _refresh(self, suspect: Group | None = None) -> bool:
        interfaces = {self._interface_of[suspect]} if suspect else set(self._interface_of.values())
        if changed := bool([it for it in interfaces if it.refresh(suspect)]):
            self.note_origins()
        return changed

    def note_origins(self) -> None:
        for group in self._interface_of:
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
