"""One source and the audiences of many groups, in virtual time."""

import heapq
import itertools
from random import Random

import numpy as np

from headcount.lab.audience import Audience
from headcount.lab.crowd import Crowd
from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.messages import Ack, Poll
from source_agent.core.settings import Settings
from source_agent.core.source import Source

ROUND_TRIP = 0.02


def groups(count):
    return [Group.parse(f"239.1.{n // 250}.{n % 250}") for n in range(count)]


def staying(members, since=-1000.0, until=np.inf):
    return Audience(np.full(members, float(since)), np.full(members, float(until)), np.inf)


class Channels:
    def __init__(self, audiences, seed=1, **settings):
        self.groups, rng = groups(len(audiences)), np.random.default_rng(seed)
        self.source = Source(self.groups, Settings(**settings), Random(seed), 0.0)
        self.arrivals = []
        self._crowds = {g.id: Crowd(a, rng) for g, a in zip(self.groups, audiences, strict=True)}
        self._due, self._order, self._stops = [], itertools.count(), {}

    def estimates(self):
        found = [snapshot.members for snapshot in self.source.snapshots()]
        return np.array([members.estimate if members else np.nan for members in found])

    def rate(self, start, end):
        return np.count_nonzero(np.digitize(self.arrivals, [start, end]) == 1) / (end - start)

    def busiest_second(self):
        times = np.array(self.arrivals)
        return int((times.searchsorted(times + 1) - np.arange(len(times))).max())

    def run_until(self, end):
        while (now := min(self.source.deadline, self._due[0][0] if self._due else end)) < end:
            if now == self.source.deadline:
                self._send(self.source.advance(now), now)
                continue
            _, _, poll, reply, rest = heapq.heappop(self._due)
            due, number, _, phase, offset, age, recheck, young, _ = reply
            stops = self._stops.get((poll.group_id, number), ())
            if any(due > at and (recheck or young or offset >= covered) for at, covered in stops):
                continue
            self.arrivals.append(now)
            ack = encode(Ack(*poll[:2], number, phase, age, recheck=recheck, young=young))
            self._send(self.source.receive([ack], now), now)
            self._queue(poll, rest)

    def _send(self, outgoing, now):
        for message in (decode(each.data) for each in outgoing):
            if isinstance(message, Poll):
                for batches in self._crowds[message.group_id].replies(message, 0, now):
                    self._queue(message, (reply.item() for batch in batches for reply in batch))
            else:
                stops = self._stops.setdefault((message.group_id, message.round), [])
                stops.append((now, message.covered))

    def _queue(self, poll, replies):
        if reply := next(replies, None):
            heapq.heappush(
                self._due, (reply[0] + ROUND_TRIP, next(self._order), poll, reply, replies)
            )
