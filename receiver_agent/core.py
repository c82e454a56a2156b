"""One group's receiver without I/O: datagrams and `now` in, datagrams and one deadline out.

Whatever arrives, it tracks at most MAX_SOURCES sources, remembers the last round of at most
MAX_REMEMBERED, and sends at most MAX_REPLIES_PER_SECOND, each smaller than the poll behind it.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any, NamedTuple

from agent_common.host.netlink import IPAddress
from protocol.addresses import Group
from protocol.codec import Signature, decode_signed, encode
from protocol.errors import BadPacketError, Drop
from protocol.keys import Key, Keyring
from protocol.messages import CUT_OFF_POLLS, Ack, Poll, Stop, StreamReport
from protocol.sampling import MASK_64
from receiver_agent.schedule import Reply, Schedule
from receiver_agent.signatures import SignatureGate, claimed_signature

MAX_SOURCES = 8
MAX_REMEMBERED = 1024
MAX_REPLIES_PER_SECOND = 50.0
REPLY_BURST = 20.0
REORDER_ROUNDS = 64

Address = tuple[Any, ...]
"""As the socket gives it. For IPv6 it has the scope, which a reply to fe80:: needs."""


class Verdict(NamedTuple):
    """What has been measured of the stream, and whether that makes the host degraded."""

    stream: StreamReport | None
    degraded: bool


UNMEASURED = Verdict(None, False)


@dataclass
class _Source:
    schedule: Schedule
    address: Address
    key: Key | None
    member_since: float
    stops: set[Stop] = field(default_factory=set)
    """Those of this poll whose signatures were good."""


class ReceiverCore:
    def __init__(
        self,
        group: Group,
        receiver_id: int,
        now: float,
        *,
        keys: Keyring | None = None,
        label: str = "",
        name: str = "",
        passive: bool = False,
        only_from: Collection[IPAddress] = (),
        judge: Callable[[float], Verdict] | None = None,
        gate: SignatureGate | None = None,
    ) -> None:
        self.group = group
        self.keys = keys
        self.label = label
        self.name = name
        self.degraded = False
        self.polls = 0
        self.acks = 0
        self.acks_withheld = 0
        self.dropped: Counter[Drop] = Counter()
        self._id = receiver_id
        self._judge = judge
        self._gate = gate or SignatureGate()
        self._passive = passive
        self._only_from = only_from
        self._joined = now
        self._cut_off_at = -math.inf
        self._sources: dict[int, _Source] = {}
        self._last_rounds: dict[tuple[int, int | None], int] = {}
        """By source and signing key, so that a round forged before that key came has no say."""
        self._allowance, self._allowance_at = REPLY_BURST, now

    @property
    def deadline(self) -> float:
        """When `advance` next has work to do. Infinite while no poll holds."""
        return min((s.schedule.deadline for s in self._sources.values()), default=math.inf)

    def receive(self, data: bytes, sender: Address, now: float) -> Poll | Stop:
        """Take in a datagram. One that has no effect is counted, and raises BadPacketError."""
        try:
            message, key = decode_signed(data, self.keys)
            if not isinstance(message, Poll | Stop) or message.group_id != self.group.id:
                raise BadPacketError(Drop.FOREIGN, "not a poll or stop for this group and port")
            host = ip_address(sender[0].partition("%")[0])
            # The kernel filters by source only for a socket that joined, and a passive one has not.
            if self._only_from and host not in self._only_from:
                wanted = " or ".join(map(str, self._only_from))
                raise BadPacketError(Drop.FOREIGN, f"not from the source, {wanted}")
            public = self.keys and self.keys.public
            claim = claimed_signature(data, public) if public else None
            if isinstance(message, Poll):
                _check_sender(message, bool(key or claim), host, sender[1])
                self._accept_round(message, key, claim, sender, now)
                self._follow(message, key, sender, now)
            elif source := self._sources.get(message.source_id):
                self._stop(source, message, claim, sender, now)
        except BadPacketError as error:
            self.dropped[error.reason] += 1
            raise
        return message

    def advance(self, now: float) -> list[tuple[bytes, Address]]:
        """The ACKs that have come due."""
        return [
            (self._ack(source, reply, now), source.address)
            for source in self._sources.values()
            for reply in source.schedule.take_due(now)
            if self._may_reply(now)
        ]

    def verdict(self, now: float) -> Verdict:
        """What an ACK would say now."""
        stream, troubled = self._judge(now) if self._judge else UNMEASURED
        return Verdict(stream, self.degraded or troubled)

    def step_away(self) -> None:
        """A passive receiver's application has left. If it comes back, its age starts afresh."""
        self._cut_off_at = -math.inf

    def _accept_round(
        self, poll: Poll, key: Key | None, claim: Signature | None, sender: Address, now: float
    ) -> None:
        """The signature comes last, so that a replay costs no check."""
        run = poll.source_id, claim.key_id if claim else None
        behind = self._last_rounds.get(run, -1) - poll.round
        # Without a key anyone can claim a huge round, which must not shut out the real source.
        if behind >= 0 and (key or claim or behind < REORDER_ROUNDS):
            raise BadPacketError(Drop.DUPLICATE, "a copy of an earlier poll")
        if claim:
            self._check(claim, sender, now)
            self._gate.trust(sender[:2])
        put_capped(self._last_rounds, run, poll.round, MAX_REMEMBERED)

    def _stop(
        self, source: _Source, stop: Stop, claim: Signature | None, sender: Address, now: float
    ) -> None:
        if claim:
            # A replay would pass every check, and change nothing.
            if stop.round < source.schedule.poll.round or stop in source.stops:
                return
            self._check(claim, sender, now)
            source.stops.add(stop)
        source.schedule.stop(stop)

    def _check(self, claim: Signature, sender: Address, now: float) -> None:
        assert self.keys
        self._gate.check(claim, self.keys.public[claim.key_id], sender[:2], now)

    def _follow(self, poll: Poll, key: Key | None, sender: Address, now: float) -> None:
        # A passive receiver is a member only while polls reach it, so a silence ends its stay.
        if self._passive and now > self._cut_off_at:
            self._joined = now
        self._cut_off_at = now + CUT_OFF_POLLS * poll.holds * poll.interval

        member_since = self._joined
        if known := self._sources.get(poll.source_id):
            last = known.schedule.poll
            cut_off = poll.round - last.round > CUT_OFF_POLLS * max(last.holds, poll.holds)
            member_since = now if cut_off else max(known.member_since, self._joined)

        # Once in a stay is enough, though a poll that came early may find it still young.
        first = not known or known.member_since < member_since
        young = bool(first and poll.young and now - member_since < poll.young.age)
        source = _Source(Schedule(poll, self._id, now, young), sender, key, member_since)
        put_capped(self._sources, poll.source_id, source, MAX_SOURCES)
        self.polls += 1

    def _may_reply(self, now: float) -> bool:
        earned = (now - self._allowance_at) * MAX_REPLIES_PER_SECOND
        self._allowance, self._allowance_at = min(REPLY_BURST, self._allowance + earned), now
        if self._allowance < 1:
            self.acks_withheld += 1
            return False
        self._allowance -= 1
        self.acks += 1
        return True

    def _ack(self, source: _Source, reply: Reply, now: float) -> bytes:
        poll = source.schedule.poll
        age = source.schedule.start_of(reply.beat) - source.member_since
        ids = poll.group_id, poll.source_id, (poll.round + reply.beat) & MASK_64
        name = self.name if poll.wants_names else ""
        stream, degraded = self.verdict(now)
        ack = Ack(*ids, reply.phase, age, self.label, degraded, reply.recheck, name, stream)
        return encode(ack._replace(young=reply.young), source.key)


def _check_sender(poll: Poll, authentic: bool, host: IPAddress, port: int) -> None:
    # A subnet's broadcast address cannot be told from here. The kernel refuses that one, as our
    # sockets never set SO_BROADCAST.
    if host.is_multicast or host.is_unspecified or str(host) == "255.255.255.255" or not port:
        raise BadPacketError(Drop.MALFORMED, "its sender is not a unicast address")
    if authentic and (ip_address(poll.origin[0]), poll.origin[1]) != (host, port):
        detail = "signed for another sender's address: a replay, or NAT on the way"
        raise BadPacketError(Drop.UNAUTHENTICATED, detail)


def put_capped(table: dict[Any, Any], source: Hashable, value: object, cap: int) -> None:
    """Store a source's entry. Past the cap, the source that was heard longest ago goes."""
    table.pop(source, None)
    table[source] = value
    if len(table) > cap:
        del table[next(iter(table))]
