"""Which packets to inspect, when there are too many: a window of them, then a random skip.

Both are counted in packets and not in seconds. So every packet is as likely to be inspected,
whether it comes at the start of a burst, at its end, or after a pause.
"""

import math
import random
from collections import Counter
from collections.abc import Iterator
from typing import Protocol

from receiver_agent.watch.datagrams import Datagrams
from receiver_agent.watch.meter import Meter

MIN_WINDOW, MAX_WINDOW = 256, 1024
UNIT_BYTES = 1500
"""A packet costs one unit for each datagram in it, or for so many bytes if that is more."""


class Batch(Protocol):
    """Packets that arrived one after the other."""

    @property
    def count(self) -> int: ...

    def packets(self, start: int) -> Iterator[tuple[bytes | None, int, float]]:
        """From this one on: the IP packet or None if it is cut short, its segment size and time."""


class Windows:
    def __init__(self, meter: Meter, rng: random.Random, now: float) -> None:
        self.budget = math.inf
        """Units a second that may be inspected."""
        self._counts: Counter[str] = Counter()
        self._meter = meter
        self._datagrams = Datagrams(meter.feed)
        self._rng = rng
        self._rate, self._rate_at = 0.0, now
        self._cost = 1.0
        """Of a packet, in the last window."""
        self._most_merged = 1
        self._spent = self._packets = 0
        self._to_skip = self._unseen = 0

    @property
    def demand(self) -> float:
        """Units a second that are arriving."""
        return self._rate * self._cost

    def take_counts(self) -> Counter[str]:
        """Packets `inspected`, `skipped` and `overflowed` since the last call."""
        counts, self._counts = self._counts, Counter()
        return counts

    def expect(self, packets: int, now: float) -> None:
        """So many have arrived since the last call, and are about to be given."""
        self._rate = self._rate * math.exp(self._rate_at - now) + packets
        self._rate_at = now

    def miss(self, packets: int) -> None:
        """These reached the host, but there was no room to keep them."""
        self._counts["overflowed"] += packets
        self._pass(packets)

    def take(self, batch: Batch) -> None:
        done = 0
        while done < batch.count:
            if passing := min(self._to_skip, batch.count - done):
                self._counts["skipped"] += passing
                self._pass(passing)
                done += passing
            else:
                done += self._inspect(batch.packets(done))

    def _pass(self, packets: int) -> None:
        self._to_skip = max(0, self._to_skip - packets)
        self._unseen += packets
        self._meter.hear()

    @property
    def _window(self) -> float:
        return min(max(self.budget / 4, MIN_WINDOW), MAX_WINDOW)

    def _inspect(self, packets: Iterator[tuple[bytes | None, int, float]]) -> int:
        window, feed, taken = self._window, self._datagrams.feed, 0
        if self._unseen:
            self._meter.skip(self._unseen * self._most_merged)
            self._datagrams.forget()
            self._meter.tally.weight = 1 + self._unseen * self._cost / window
            self._unseen = self._spent = self._packets = 0
        for packet, segment, at in packets:
            taken += 1
            if packet is None:
                self._counts["inspected"] += taken - 1
                self.miss(1)
                return taken
            merged = feed(packet, segment, at)
            if merged > self._most_merged:
                self._most_merged = merged
            self._packets += 1
            self._spent += max(merged, len(packet) // UNIT_BYTES, 1)
            if self._spent >= window:
                self._end_window()
                break
        self._counts["inspected"] += taken
        return taken

    def _end_window(self) -> None:
        self._cost = self._spent / self._packets
        excess = self.demand / self.budget - 1
        # A skip of random length cannot fall in step with the stream, or with its loss.
        self._to_skip = max(0, round(self._packets * excess * self._rng.uniform(0.5, 1.5)))
        self._spent = self._packets = 0
        if not self._to_skip:
            self._meter.tally.weight = 1.0
