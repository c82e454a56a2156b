"""The source without I/O: datagrams and `now` in, datagrams and one deadline out.

The daemon and the simulator both drive this class. It stands for one ACK port, and hands each
ACK to the poller of its group.
"""

import heapq
import logging
import math
import struct
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hmac import compare_digest
from random import Random
from typing import NamedTuple

from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.bodies import ACK_PERSONAL
from protocol.codec import (
    PERSONAL_END,
    PERSONAL_START,
    TRAILER,
    decode_signed,
    encode,
    frame,
)
from protocol.errors import BadPacketError, Drop
from protocol.keys import TAG_BYTES, Key, Keyring
from protocol.messages import Ack, CutOff, Message, Notice, Probe, Receipt, Stop
from source_agent.core.gaps import Gaps
from source_agent.core.identity import Address, Expected
from source_agent.core.overload import Overload
from source_agent.core.poller import Poller
from source_agent.core.receipts import ReceiptLimit
from source_agent.core.record import RoundRecord, Sink
from source_agent.core.roster import Attendance, Room
from source_agent.core.roster_keeper import RosterKeeper
from source_agent.core.round_trip import RoundTrip
from source_agent.core.rounds import AckCounter, Load, Round
from source_agent.core.settings import Settings
from source_agent.core.shared import Shared
from source_agent.core.sharing import Sharing, Surge
from source_agent.core.slots import Slots
from source_agent.core.snapshot import Snapshot

ACK_START = struct.Struct(f"!{PERSONAL_START}s{ACK_PERSONAL.format.lstrip('!')}")
"""The header as bytes, the phase and the age."""
MAX_ENVELOPES = 4096
MAX_ROUNDS_AT_ONCE, MAX_HEARD_AT_ONCE = 100, 10
"""So that a poll leaves soon after the `now` that its round is timed from. A round that heard
somebody takes ten times as long to end as an empty one."""
CURES = {
    Drop.UNAUTHENTICATED: "give the source and every receiver the same --key-file",
    Drop.VERSION: "every release speaks version 1, so find the program that sends it",
    Drop.FOREIGN: "that is usual just after a restart or reload; otherwise try another --ack-port",
    Drop.MALFORMED: "if another program sends to this port, choose another with --ack-port",
}


class Outgoing(NamedTuple):
    group: Group
    data: bytes
    is_poll: bool
    to: Address | None = None
    """Whom a receipt or a renewal answers. All else goes to the group."""


@dataclass(slots=True)
class _Route:
    """Where the ACKs with one envelope go, and the key that must have signed them."""

    poller: Poller
    round: Round
    counter: AckCounter
    key: Key | None
    ack: Ack
    """The first of them."""
    sent_at: Callable[[int], float]
    """By phase. An ACK comes a round trip after that."""
    trip: RoundTrip
    has_news: bool
    """Whether they tell of the stream, of trouble or of an edge."""
    roster: RosterKeeper | None
    """The one that is to hear of each."""


class Source:
    def __init__(
        self,
        groups: Sequence[Group],
        settings: Settings,
        rng: Random,
        now: float,
        keys: Keyring | None = None,
    ) -> None:
        self.origins: dict[Group, tuple[str, int]] = {}
        """The address and port that each group's polls leave from, kept true by the caller."""
        self.dropped: Counter[Drop] = Counter()
        """Datagrams that could not be laid to any group."""
        self.sinks: list[Sink] = []
        """Each is given the record of every round, in this order."""
        self.keeps_roster = settings.roster
        self.expecting: set[Group] = set()
        """The groups in which some member is expected."""
        self.expected_agents: Sequence[Expected] = ()
        """Those that the fleet should have. On a channel they may come and go."""
        self._keys = keys
        self._id = rng.getrandbits(64)
        self._log = ThrottledLog(logging.getLogger(__name__))
        self.overload = Overload(settings.interval, self._log)
        self._receipts = ReceiptLimit()
        self._load = Load()
        self._sharing = self._surge = None
        if total := settings.total_budget:
            self._sharing = Sharing(total * settings.interval, settings.target)
            self._surge = Surge(total, settings.interval)
        self._gaps = Gaps(settings.interval * settings.poll_every, self._log)
        common = self._log, self.overload, self._load, self._sharing, Room(), Room(), self._gaps
        self._shared = Shared(self._id, settings, rng, *common)
        self._slots = Slots(settings.interval, now)
        self._unused_round = 0
        self._pollers: dict[int, Poller] = {}
        self._queue: list[tuple[float, int]] = []
        """A heap of deadlines, each with its group's id."""
        self._routes: dict[bytes, _Route] = {}
        self._tidy_at, self._interval = now, settings.interval
        self.count(groups, now)

    def count(self, groups: Sequence[Group], now: float) -> None:
        """Count just these groups from now on. Those that are counted already carry on."""
        wanted = set(groups)
        for poller in [it for it in self._pollers.values() if it.group not in wanted]:
            del self._pollers[poller.group.id]
            self._slots.give_back(poller.slot)
            poller.count.close()
            # If the group comes back, receivers must not take its polls for replays.
            self._unused_round = max(self._unused_round, poller.unused_round)
        new = [group for group in groups if group.id not in self._pollers]
        self._share(unknown=len(new))
        for group, slot in zip(new, self._slots.take(len(new)), strict=True):
            self._pollers[group.id] = Poller(group, slot, self._shared, now, self._unused_round)
        self._pollers = {group.id: self._pollers[group.id] for group in groups}
        self._queue = sorted((poller.deadline, id_) for id_, poller in self._pollers.items())
        self._accept_keys()

    @property
    def deadline(self) -> float:
        """When `advance` next has work to do."""
        return self._queue[0][0] if self._queue else math.inf

    @property
    def keys(self) -> Keyring | None:
        return self._keys

    @keys.setter
    def keys(self, keys: Keyring | None) -> None:
        self._keys = keys
        self._accept_keys()

    def advance(self, now: float) -> list[Outgoing]:
        """End the rounds that are over and begin the next. Feed in waiting ACKs first."""
        outgoing, queue, heard = [], self._queue, 0
        key, signer = (self._keys.signing, self._keys.signer) if self._keys else (None, None)
        surge = self._surge is not None and self._surge.lasts(self._load.acks, now)
        for _ in range(MAX_ROUNDS_AT_ONCE):
            if not queue or queue[0][0] > now or heard == MAX_HEARD_AT_ONCE:
                break
            poller = self._pollers[queue[0][1]]
            rounds = poller.totals.rounds
            if poll := poller.next_round(now, key, self.origins.get(poller.group), surge):
                data = frame(poll[:3], poller.packed(poll), poller.key, signer)
                outgoing.append(Outgoing(poller.group, data, is_poll=True))
            heapq.heapreplace(queue, (poller.deadline, queue[0][1]))
            heard += poller.totals.round_acks > 0
            if self.sinks and poller.totals.rounds > rounds:
                self._publish(poller.record(now))
            if poller.early:
                (datagrams, senders), poller.early = zip(*poller.early, strict=True), []
                outgoing += self._count_acks(datagrams, now, senders)
        if now >= self._tidy_at:
            self._tidy_at = now + self._interval
            # A route keeps its round in memory.
            self._routes = {k: route for k, route in self._routes.items() if route.round.open}
            self._share()
            self._gaps.end_round(now)
            if self._retiring:
                self._accept_keys()
        return outgoing

    def receive(
        self, datagrams: Sequence[bytes], now: float, senders: Sequence[Address] = ()
    ) -> list[Outgoing]:
        """Count a batch of datagrams. What comes back should be sent at once."""
        outgoing = self._count_acks(datagrams, now, senders)
        if self._surge and self._surge.begins(self._load.acks, now):
            for poller in self._pollers.values():
                if cut := poller.cut_short(now):
                    outgoing.append(
                        Outgoing(poller.group, self._encode(cut, poller), is_poll=False)
                    )
        return outgoing

    def _count_acks(
        self, datagrams: Sequence[bytes], now: float, senders: Sequence[Address]
    ) -> list[Outgoing]:
        """The hot loop.

        A round's ACKs differ only in phase, age and tag; the rest of the bytes are their envelope.
        So the decoder reads each envelope once, and the ACKs that repeat it need only their tag
        checked and two numbers unpacked. A sender is looked up only where it is needed.
        """
        outgoing: list[Outgoing] = []
        routes, unpack = self._routes, ACK_START.unpack_from
        tag_start = -TAG_BYTES if self._accepted else None
        for index, data in enumerate(datagrams):
            try:
                head, phase, age = unpack(data)
            except struct.error:
                # It is too short for an ACK, so the decoder gives it no route.
                head, phase, age = b"", 0, 0
            envelope = head + data[PERSONAL_END:tag_start]
            route = routes.get(envelope)
            if not (route and route.round.open and (not route.key or _signed(data, route.key))):
                sender = senders[index] if senders else ()
                route = self._find_route(data, sender, envelope, now, outgoing)
                if not route:
                    continue
            current, counter = route.round, route.counter
            # A copy of an ACK, perhaps sent from elsewhere, must change nothing.
            if not current.add(counter, phase, age):
                continue
            if route.trip.slow:
                route.trip.measure(now - route.sent_at(phase))
            if route.has_news:
                current.note(phase, route.ack)
            if route.roster and senders and (sender := senders[index]):
                route.roster.hear(phase, route.ack, sender[0], age / 1e3, now)
            if len(counter.ages) >= counter.part.check_at or current.acks >= current.stop_at:
                self._check(route, phase, now, outgoing)
        return outgoing

    def room(self, group: Group) -> int:
        """So many ACKs to a group's main slice give the same count together as one by one.

        They must be received at the last one's time, and only the last may be to another slice.
        The simulator saves calls by this.
        """
        return max(1, math.ceil(self._pollers[group.id].room))

    def call_to_resume(self) -> None:
        """End the wait of every receiver that is backing off."""
        for poller in self._pollers.values():
            poller.hearing.call_to_resume()

    def send_failed(self, outgoing: Outgoing) -> None:
        if outgoing.is_poll:
            self._pollers[outgoing.group.id].poll_failed()

    def snapshots(self) -> list[Snapshot]:
        return [poller.snapshot() for poller in self._pollers.values()]

    def snapshot(self, group: Group) -> Snapshot:
        return self._pollers[group.id].snapshot()

    def attendance(self, group: Group) -> Attendance | None:
        return self._pollers[group.id].count.attendance()

    def expect(
        self, members: Mapping[Group, Sequence[Expected]], fleet: Group | None = None
    ) -> None:
        self.expecting = set(members)
        self.expected_agents = members.get(fleet, ()) if fleet else ()
        for poller in self._pollers.values():
            if poller.count.roster:
                poller.count.roster.expect(members.get(poller.group, ()))

    def _publish(self, record: RoundRecord) -> None:
        for sink in self.sinks:
            try:
                sink(record)
            except Exception as error:
                name = getattr(sink, "__qualname__", type(sink).__qualname__)
                message = "group %s: %s could not record a round: %r; counting goes on"
                self._log.warn(f"sink {name}", record.ended_at, message, record.group, name, error)

    def _encode(self, stop: Stop, poller: Poller) -> bytes:
        return encode(stop, poller.key, self._keys.signer if self._keys else None)

    def _check(self, route: _Route, phase: int, now: float, outgoing: list[Outgoing]) -> None:
        """A few ACKs of each round come here. They are timed, and may call for a stop."""
        poller = route.poller
        if not route.trip.slow:
            route.trip.measure(now - route.sent_at(phase))
        if stop := route.round.check(route.counter.part, phase, now):
            outgoing.append(Outgoing(poller.group, self._encode(stop, poller), is_poll=False))

    def _share(self, unknown: int = 0) -> None:
        if self._sharing:
            self._sharing.reckon([it.size for it in self._pollers.values()] + [None] * unknown)

    def _find_route(
        self, data: bytes, sender: Address, envelope: bytes, now: float, outgoing: list[Outgoing]
    ) -> _Route | None:
        try:
            ack, key = decode_signed(data, self._accepted)
            poller = self._poller_for(ack)
        except BadPacketError as error:
            self.dropped[error.reason] += 1
            message, origin = "dropped a datagram%s: %s; %s", f" from {sender[0]}" if sender else ""
            self._log.warn(error.reason, now, message, origin, error, CURES[error.reason])
            return None
        if not isinstance(ack, Ack):
            if (answer := self._answer(ack, poller, sender, bool(key), now)) and sender:
                outgoing.append(Outgoing(poller.group, encode(answer, key), False, sender))
            return None
        if not (current := poller.round_for(ack, data, sender, now)):
            return None
        if ack.gap:
            self._gaps.note(ack.label, ack.gap, now)
        if ack.overrun is not None:
            poller.count.reception.note_overrun_check()
        if len(self._routes) >= MAX_ENVELOPES:
            self._routes.clear()
        counter = current.counter_for(ack)
        route = self._routes[envelope] = _Route(
            poller,
            current,
            counter,
            key,
            ack,
            sent_at=counter.part.timetable(current.start, current.poll.window),
            trip=poller.round_trip,
            has_news=bool(ack.stream or ack.degraded or ack.overrun or ack.proxied),
            roster=None if ack.young else poller.count.roster,
        )
        return route

    def _poller_for(self, message: Message) -> Poller:
        """Raises BadPacketError."""
        if isinstance(message, CutOff):
            if poller := self._pollers.get(message.ack.group_id):
                return poller
            raise BadPacketError(Drop.FOREIGN, "a cut-off report for a group that is not counted")
        poller = self._pollers.get(message.group_id)
        if poller and isinstance(message, Ack | Probe | Notice) and message.source_id == self._id:
            return poller
        raise BadPacketError(Drop.FOREIGN, "not an ACK to this run of the source")

    def _answer(
        self, message: Message, poller: Poller, sender: Address, keyed: bool, now: float
    ) -> Message | None:
        """Take in what comes to the port besides ACKs."""
        if isinstance(message, CutOff):
            return poller.hear_cut_off(message, sender, keyed, now)
        if isinstance(message, Notice):
            if not poller.is_recent(message.round):
                poller.totals.dropped[Drop.LATE] += 1
                return None
            self._load.acks += 1
            self._gaps.hear(message, now)
        return Receipt(*message[:3]) if sender and self._receipts.allows(sender[0], now) else None

    def _accept_keys(self) -> None:
        """Accept the key file's keys, and any other until the rounds signed with it are over."""
        keys = self._keys if self._keys and self._keys.signing else None
        in_use = {poller.key for poller in self._pollers.values()}
        self._retiring: list[Key] = [
            key for key in in_use if key and keys and not keys.find(key.id)
        ]
        self._accepted = Keyring([*keys, *self._retiring]) if keys else None
        self._routes.clear()


def _signed(data: bytes, key: Key) -> bool:
    return compare_digest(data[-TAG_BYTES:], key.tag(data[: -TRAILER.size]))
