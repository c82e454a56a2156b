"""The daemon's own core, fed encoded datagrams in virtual time."""

import math
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from headcount.lab.audience import Audience
from headcount.lab.crowd import Crowd, Hosts, Replies, Status
from headcount.lab.network import Network, Path
from protocol.addresses import Group
from protocol.codec import decode
from protocol.messages import Poll, Stop
from source_agent.core.budget import LEAST_YOUNG_LIMIT
from source_agent.core.rounds import PINNED_LIMIT
from source_agent.core.settings import Settings
from source_agent.core.snapshot import Snapshot
from source_agent.core.source import Source

GROUP = Group.parse("239.255.0.1")


class Row(NamedTuple):
    """One round. An estimate that is not known is NaN."""

    t: float
    members: int
    probability: float
    acks: int
    """Every ACK that reached the source during the round, counted or not."""
    estimate: float
    low: float
    high: float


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
    ) -> None:
        crowd_rng, network_rng = np.random.default_rng(seed).spawn(2)
        self.source = Source([GROUP], settings, Random(seed), now=0.0)
        self.network = Network(path, network_rng)
        self._audience = audience
        self._crowd = Crowd(audience, crowd_rng, status, hosts)
        self._interval = settings.interval
        self._unstoppable = PINNED_LIMIT if settings.probability else int(settings.target)
        self._rounds = self._landed = self._young_landed = 0
        self._begin_round()

    @property
    def snapshot(self) -> Snapshot:
        return self.source.snapshots()[0]

    def run(self, rounds: int) -> Iterator[Row]:
        for _ in range(rounds):
            start = self._start
            acks = self._play_round()
            self._begin_round()
            snapshot = self.snapshot
            members = snapshot.members or (math.nan,) * 3
            yield Row(
                start, int(self._audience.size_at(start)), snapshot.probability, acks, *members
            )

    def _begin_round(self) -> None:
        # Multiplied and rounded, so that round 30 of 0.1 s is at 3 s exactly, as a trace has it.
        self._start = round(self._rounds * self._interval, 6)
        self._rounds += 1
        polls = self.source.advance(max(self._start, self.source.deadline))
        if polls:
            poll = decode(polls[0].data)
            assert isinstance(poll, Poll)
            self._poll, self._polled_at, self._beat = poll, self._start, 0
        else:
            self._beat += 1
        self.network.begin_round(new_poll=bool(polls))

    def _play_round(self) -> int:
        end, network = self.source.deadline, self.network
        self._landed = self._young_landed = 0
        slices = self._crowd.replies(self._poll, self._beat, self._polled_at)
        network.launch([batch for rest in slices if (batch := _next_batch(rest)) is not None])
        waiting = [(batch, rest) for rest in slices if (batch := _next_batch(rest)) is not None]
        # In a flood, let the source have its say before making more.
        while waiting:
            waiting.sort(key=lambda it: it[0]["due"][0])
            batch, rest = waiting.pop(0)
            self._deliver(until=min(float(batch["due"][0]), end))
            if not network.passes_nothing_from(batch):
                network.launch([batch])
                if (batch := _next_batch(rest)) is not None:
                    waiting.append((batch, rest))
        self._deliver(until=end)
        return self._landed

    def _deliver(self, until: float) -> None:
        """Hand the source each ACK that arrives before a time, and the members its stops."""
        network = self.network
        while due := int(network.arrivals.searchsorted(until)):
            datagrams = self._crowd.datagrams(self._poll, network.replies[:due])
            # A stop's time matters, so ACKs go one by one from where a round may be stopped.
            begin = 0
            safe = self._unstoppable - self._landed
            (young,) = network.replies["young"][:due].nonzero()
            room = max(0, LEAST_YOUNG_LIMIT - 1 - self._young_landed)
            safe = min(safe, int(young[room])) if len(young) > room else safe
            for end in range(min(due, max(1, safe)), due + 1):
                now = float(network.arrivals[end - 1])
                stops, begin = self.source.receive(datagrams[begin:end], now), end
                if stops:
                    break
            network.land(begin)
            self._landed += begin
            self._young_landed += int(young.searchsorted(begin))
            for outgoing in stops:
                stop = decode(outgoing.data)
                assert isinstance(stop, Stop)
                network.send_stop(stop, now)


def _next_batch(batches: Iterator[Replies]) -> Replies | None:
    for batch in batches:
        if len(batch):
            return batch
    return None
