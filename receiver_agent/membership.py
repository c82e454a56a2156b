"""Staying in a group while the network changes.

A membership dies without a word: with its interface, or in a switch whose querier has gone
quiet. The only sign is that polls stop, so silence is what sets everything here in motion.
"""

import logging
import math
import socket
from ipaddress import ip_address, ip_network

from agent_common.host import sockets
from agent_common.host.interfaces import Interface, Link
from agent_common.host.netlink import IPAddress
from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import SetupError
from protocol.messages import Poll

CHECK_SECONDS = 2.0
SILENT_POLLS = 5
MIN_SILENCE = 3.0
FIRST_SILENCE = 10.0
MAX_BACKOFF = 30.0

log = logging.getLogger("receiver_agent")


class Membership:
    """One group's socket, and when to join again or replace it."""

    def __init__(
        self,
        group: Group,
        interface: Interface,
        source: IPAddress | None,
        passive: bool,
        warnings: ThrottledLog,
    ) -> None:
        self.group = group
        self.joins = 0
        self.hearing = False
        self._interface = interface
        self._source = source
        self._passive = passive
        self._warnings = warnings
        self._socket: socket.socket | None = None
        self._ifindex = 0
        self._joined = False
        self._heard_at = -math.inf
        self._rejoin_at = 0.0
        self._backoff = FIRST_SILENCE
        self._silence_reported = False

    def heard(self, poll: Poll, now: float) -> None:
        if not self.hearing:
            log.info("%s: hearing polls", self.group)
        self.hearing, self._silence_reported = True, False
        silence = max(MIN_SILENCE, SILENT_POLLS * poll.holds * poll.interval)
        self._heard_at, self._rejoin_at = now, now + silence
        self._backoff = min(silence, MAX_BACKOFF)

    def check(self, now: float) -> socket.socket | None:
        """Mend what can be mended. A socket returned replaces the last, and is the caller's."""
        if now < self._heard_at + CHECK_SECONDS:
            return None
        link = None
        if not listens_everywhere(self.group, self._interface, self._passive):
            link = self._interface.follow(self.group)
            if not link:
                self.hearing = self._joined = False
                return None
        try:
            if not self._socket or (link and link.ifindex != self._ifindex):
                return self._open(link, now)
            if self._joined and now >= self._rejoin_at:
                self._report_silence()
                self._backoff = min(2 * self._backoff, MAX_BACKOFF)
                self._joined = False
            if not self._joined:
                self._join(self._socket, link, now)
        except OSError as error:
            message = "%s: cannot join: %s; trying again"
            self._warnings.warn("join", now, message, self.group, error.strerror)
        return None

    def _open(self, link: Link | None, now: float) -> socket.socket:
        sock = sockets.group_socket(self.group, link)
        try:
            self._join(sock, link, now)
        except OSError:
            sock.close()
            raise
        self._socket, self._ifindex = sock, link.ifindex if link else 0
        return sock

    def _join(self, sock: socket.socket, link: Link | None, now: float) -> None:
        if link and not self._passive:
            sockets.join(sock, self.group, link, self._source)
            self.joins += 1
        self._joined, self._rejoin_at = True, now + self._backoff

    def _report_silence(self) -> None:
        if self._silence_reported:
            return
        self.hearing, self._silence_reported = False, True
        if self._passive:
            log.info("%s: no polls, as expected while no application is subscribed", self.group)
        else:
            cure = "joining again until they come; `headcount check` lists likely causes"
            log.warning(
                "%s: no polls are arriving, so this host is not counted; %s", self.group, cure
            )


def listens_everywhere(group: Group, interface: Interface, passive: bool) -> bool:
    """A passive receiver follows its application to any interface, unless it was given one."""
    return passive and not interface.name and not sockets.needs_link(group)


def is_source_specific(group: Group) -> bool:
    """Whether routers forward the group only to those who name its source (RFC 4607)."""
    if group.address.version == 4:
        return group.address in ip_network("232.0.0.0/8")
    packed = group.address.packed
    return packed[1] >> 4 == 3 and packed[2:4] == b"\0\0"


def parse_source(text: str, groups: list[Group]) -> IPAddress:
    """The sender of a source-specific join, checked against the groups that it is for."""
    cure = "give the IP address that the stream and its polls are sent from"
    try:
        source = ip_address(text.strip().partition("%")[0])
    except ValueError:
        raise SetupError(f"source {text!r} is not an IP address; {cure}") from None
    if source.is_multicast or source.is_unspecified:
        raise SetupError(f"source {source} is not a unicast address; {cure}")
    for group in groups:
        if group.address.version != source.version:
            cure = "run one receiver for each IP version"
            raise SetupError(f"source {source} and group {group} differ in IP version; {cure}")
    return source
