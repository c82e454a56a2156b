"""Listens as a receiver would, through the same sockets and core, but never answers."""

import math
import selectors
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from agent_common.host import sockets
from agent_common.host.interfaces import Interface, Link, NetworkDownError
from agent_common.host.netlink import IPAddress
from protocol.addresses import Group
from protocol.codec import MAX_DATAGRAM
from protocol.errors import BadPacketError, Drop
from protocol.keys import Keyring
from protocol.messages import Poll
from receiver_agent.core import MAX_SOURCES, Address, ReceiverCore
from receiver_agent.membership import listens_everywhere

MAX_KINDS_OF_DROP = 8


@dataclass
class Heard:
    """The polls of one source."""

    sender: Address
    last: Poll
    polls: int = 1
    missed: int = 0

    def add(self, poll: Poll) -> None:
        self.missed += max(0, math.ceil((poll.round - self.last.round) / self.last.holds) - 1)
        self.polls += 1
        self.last = poll

    @property
    def loss(self) -> float:
        return self.missed / (self.missed + self.polls)


@dataclass
class Findings:
    """What was learned of one group."""

    group: Group
    link: Link | None = None
    failure: str | None = None
    """Why it could not be listened to."""
    sources: dict[int, Heard] = field(default_factory=dict)
    drops: Counter[tuple[Drop, str, str]] = field(default_factory=Counter)
    """By reason, sender and detail."""

    def take(self, core: ReceiverCore, data: bytes, sender: Address) -> None:
        try:
            poll = core.receive(data, sender, time.monotonic())
        except BadPacketError as error:
            kind = error.reason, sender[0], str(error)
            # The cap is for each reason, so that noise cannot hide a key mismatch.
            alike = sum(reason == error.reason for reason, _, _ in self.drops)
            if kind in self.drops or alike < MAX_KINDS_OF_DROP:
                self.drops[kind] += 1
            return
        if isinstance(poll, Poll) and poll.source_id in self.sources:
            self.sources[poll.source_id].add(poll)
        elif isinstance(poll, Poll) and len(self.sources) < MAX_SOURCES:
            self.sources[poll.source_id] = Heard(sender, poll)


class Survey:
    """Joins when it is made, or raises SetupError, and leaves after `listen`."""

    def __init__(
        self,
        groups: Sequence[Group],
        interface: Interface,
        source: IPAddress | None,
        passive: bool,
        keys: Keyring | None,
    ) -> None:
        self.interface, self.source, self.passive, self.keys = interface, source, passive, keys
        self.findings = [Findings(group) for group in dict.fromkeys(groups)]
        with ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            for found in self.findings:
                try:
                    self._open(found, stack)
                except NetworkDownError as error:
                    found.failure = str(error)
                except OSError as error:
                    found.failure = f"the kernel refused the join: {error.strerror}"
            self._stack = stack.pop_all()

    def listen(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        with self._stack:
            while self._selector.get_map() and (left := end - time.monotonic()) > 0:
                for ready, _ in self._selector.select(min(left, 60)):
                    sock, found, core = ready.data
                    with suppress(BlockingIOError):
                        found.take(core, *sock.recvfrom(MAX_DATAGRAM + 1))

    def _open(self, found: Findings, stack: ExitStack) -> None:
        group = found.group
        if not listens_everywhere(group, self.interface, self.passive):
            found.link = self.interface.locate(group)
        sock = stack.enter_context(sockets.group_socket(group, found.link))
        if found.link and not self.passive:
            sockets.join(sock, group, found.link, self.source)
        core = ReceiverCore(group, 0, time.monotonic(), keys=self.keys, only_from=self.source)
        self._selector.register(sock, selectors.EVENT_READ, (sock, found, core))
