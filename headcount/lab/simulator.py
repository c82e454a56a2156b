"""The daemon's own core, fed encoded datagrams in virtual time."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from headcount.lab.audience import Audience
from headcount.lab.breakers import Breakers
from headcount.lab.crowd import REPLY, Crowd, Hosts, Replies, Status
from headcount.lab.fleet import Fleet, Release, Scenario
from headcount.lab.links import Links
from headcount.lab.network import Network, Path, joined
from protocol.addresses import Group
from protocol.codec import decode
from protocol.messages import Poll, Stop
from source_agent.core.identity import Address
from source_agent.core.settings import Settings
from source_agent.core.snapshot import Snapshot
from source_agent.core.source import Outgoing, Source

GROUP = Group.parse("239.255.0.1")
SAME_TIME = 1e-4
"""Seconds. The source's deadlines are sums, which rounding takes a little off the beat."""


class Row(NamedTuple):
    """One interval, which as a rule is one round. An estimate that is not known is NaN."""

    t: float
    members: int
    probability: float
    acks: int
    """Every ACK that reached the source during the round, counted or not."""
    estimate: float
    low: float
    high: float
    sent: int
    """Every ACK that left a member during the round, whether or not it arrived."""


class Simulation:
    """The same arguments give the same run. `network.path` may be changed between rounds."""

    def __init__(
        self,
        audience: Audience,
        settings: Settings,
        path: Path,
        seed: int,
        status: Status | None = None,
        hosts: Hosts | None = None,
        scenario: Scenario | None = None,
    ) -> None:
        crowd_rng, network_rng = np.random.default_rng(seed).spawn(2)
        self.source = Source([GROUP], settings, Random(seed), now=0.0)
        self.fleet = fleet = Fleet(audience, hosts, scenario or Scenario(), seed)
        self._links = Links(fleet, seed)
        self.network = Network(path, self._links, network_rng)
        self.sent: Replies = np.empty(0, REPLY)
        """The replies that left their members in the last interval."""
        status = fleet.status(status)
        self._crowd = Crowd(fleet.audience, crowd_rng, status, fleet.hosts, fleet.names)
        self._breakers = Breakers(self._crowd, first_round=0)
        self._sent: list[Replies] = []
        self._interval = settings.interval
        # The roster keeps each ACK's time, and under a fault any ACK's time may matter.
        self._one_by_one = settings.roster or bool(fleet.scenario.faults)
        self._intervals = self._arrived = 0
        self._next_beat_at = math.inf
        self._unanswered = False
        self._advance(0.0)

    @property
    def snapshot(self) -> Snapshot:
        return self.source.snapshots()[0]

    def run(self, rounds: int) -> Iterator[Row]:
        """A row for each interval, however many polls the source sends in it."""
        for _ in range(rounds):
            # Multiplied and rounded, so that round 30 of 0.1 s is at 3 s exactly, as in a trace.
            start = round(self._intervals * self._interval, 6)
            self._intervals += 1
            self._play_interval(end=round(self._intervals * self._interval, 6))
            snapshot, truth = self.snapshot, int(self.fleet.audience.size_at(start))
            estimate, low, high = snapshot.members or (math.nan,) * 3
            acks, sent = self._arrived, len(self.sent)
            yield Row(start, truth, snapshot.probability, acks, estimate, low, high, sent)

    @property
    def _next_event(self) -> float:
        deadline = self.source.deadline
        return self._next_beat_at if self._next_beat_at < deadline - SAME_TIME else deadline

    def _play_interval(self, end: float) -> None:
        self._arrived = 0
        while (now := self._next_event) < end - SAME_TIME:
            self._play(until=now)
            self._advance(now)
        self._play(until=now if now < end + SAME_TIME else end)
        self._take_sent(until=end)
        self.sent, self._sent = joined(self._sent), []
        self._advance(end)

    def _take_sent(self, until: float) -> None:
        if not len(sent := self.network.take_sent(until)):
            return
        self._sent.append(sent)
        if self.fleet.hosts:
            sent = sent.compress(self.fleet.release_of(sent["member"]) == Release.CURRENT)
        self._breakers.note_sent(sent)

    def _advance(self, now: float) -> None:
        """Let the source do what is due, and begin a round if a poll calls for one."""
        if self.source.deadline < now + SAME_TIME:
            self._transmit(self.source.advance(max(now, self.source.deadline)), now)
        if self._next_beat_at < now + SAME_TIME:
            self._begin_round(self._beat + 1)

    def _transmit(self, outgoing: list[Outgoing], now: float) -> None:
        for message in (decode(it.data) for it in outgoing):
            if isinstance(message, Stop):
                self.network.send_stop(message, now)
            else:
                assert isinstance(message, Poll)
                self._send_poll(message, now)

    def _send_poll(self, poll: Poll, now: float) -> None:
        self._poll, self._polled_at = poll, now
        self._take_sent(until=now)
        self.network.send_poll(poll, now)
        self._breakers.read(poll, self.network.heard if self.network.loses_polls else None)
        # This goes through the whole audience, so it is done only where a fault can cut one off.
        if self._links.lose_polls:
            members = self._crowd.present(now)
            self._crowd.hear(poll, members[self.network.heard(members)], now)
        self._begin_round(beat=0)

    def _begin_round(self, beat: int) -> None:
        poll, self._beat, self._unanswered = self._poll, beat, True
        holds_on = beat + 1 < poll.holds
        length = round(poll.interval / self._interval) * self._interval
        self._next_beat_at = self._polled_at + (beat + 1) * length if holds_on else math.inf
        self.network.begin_round()

    def _play(self, until: float) -> None:
        if self._unanswered:
            self._unanswered = False
            self._answer(until)
        self._deliver(until)

    def _answer(self, end: float) -> None:
        network = self.network
        asked = self._crowd.replies(self._poll, self._beat, self._polled_at)
        slices = [map(self._breakers.restrain, batches) for batches in asked]
        network.launch([batch for rest in slices if (batch := _next_batch(rest)) is not None])
        waiting = [(batch, rest) for rest in slices if (batch := _next_batch(rest)) is not None]
        # In a flood, let the source have its say before making more.
        while waiting:
            waiting.sort(key=lambda it: it[0]["due"][0])
            batch, rest = waiting.pop(0)
            self._deliver(until=min(float(batch["due"][0]), end))
            if network.silences(batch):
                continue
            if network.loses_every_ack:
                network.lose(batch)
            else:
                network.launch([batch])
            if (batch := _next_batch(rest)) is not None:
                waiting.append((batch, rest))

    def _deliver(self, until: float) -> None:
        """Hand the source each ACK that arrives before a time, and the members its stops."""
        network = self.network
        while due := int(network.arrivals.searchsorted(until)):
            datagrams = self._crowd.datagrams(self._poll, network.replies[:due])
            senders: list[Address] = [()] * due
            if self.source.keeps_roster:
                senders = [(it, 0) for it in self.fleet.addresses(network.replies["member"][:due])]
            # The source times every ACK to a round that is not open, and some of the others.
            late = network.replies["round"][:due] != self._poll.round + self._beat
            singly = self._one_by_one or late.any()
            aside = network.replies["young"][:due] | network.replies["recheck"][:due]
            ends = [*(np.flatnonzero(aside) + 1).tolist(), due]
            done, stops = 0, list[Outgoing]()
            while done < due and not stops:
                room = 1 if singly else self.source.room(GROUP)
                begin, done = done, min(done + room, ends[bisect_right(ends, done)])
                now = float(network.arrivals[done - 1])
                stops = self.source.receive(datagrams[begin:done], now, senders[begin:done])
            network.land(done)
            self._arrived += done
            self._transmit(stops, now)


def _next_batch(batches: Iterator[Replies]) -> Replies | None:
    for batch in batches:
        if len(batch):
            return batch
    return None
