"""Groups have slots through the interval, so that their replies do not peak together.

A slot is a fixed place in the interval. A group that has slipped from it works its way back, so
neither a pause nor late timers can bunch the groups for good.
"""

import math
from collections import Counter
from typing import NamedTuple

from source_agent.core.tuning import CATCH_UP, FEWEST_SLOTS, MOST_SLOTS, SHORTEST_SLOT

ON_TIME = 1e-5
"""Seconds. A smaller slip is only rounding."""


class Slot(NamedTuple):
    place: int
    anchor: float
    interval: float

    def slip(self, now: float) -> float:
        """Seconds since this slot last came."""
        slip = (now - self.anchor) % self.interval
        return slip if ON_TIME < slip < self.interval - ON_TIME else 0.0

    def next(self, now: float) -> float:
        return now + (self.interval - slip if (slip := self.slip(now)) else 0.0)

    def end_of(self, start: float, length: float) -> float:
        """When a round that began at this time should give way to the next poll."""
        return start + length - min(self.slip(start), CATCH_UP * self.interval)


class Slots:
    def __init__(self, interval: float, first: float) -> None:
        self._interval, self._first = interval, first
        self._count = min(MOST_SLOTS, max(FEWEST_SLOTS, math.floor(interval / SHORTEST_SLOT)))
        self._taken: Counter[int] = Counter()

    def take(self, count: int) -> list[Slot]:
        """Slots for so many more groups, spread evenly over those that are least taken."""
        places: list[int] = []
        while left := count - len(places):
            least = min(self._taken[place] for place in range(self._count))
            free = [place for place in range(self._count) if self._taken[place] == least]
            chosen = (
                free if left >= len(free) else [free[i * len(free) // left] for i in range(left)]
            )
            self._taken.update(chosen)
            places += chosen
        step = self._interval / self._count
        return [Slot(place, self._first + place * step, self._interval) for place in sorted(places)]

    def give_back(self, slot: Slot) -> None:
        self._taken[slot.place] -= 1
