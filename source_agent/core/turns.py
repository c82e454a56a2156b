"""Groups take turns through the interval, so that their replies do not peak together.

A turn is a fixed place in the interval. A group that has slipped from it works its way back, so
neither a pause nor late timers can bunch the groups for good.
"""

import math
from collections import Counter
from typing import NamedTuple

SHORTEST_TURN = 0.05
"""Seconds. Groups share turns past that, as waking up costs more than an idle group does."""
FEWEST_TURNS, MOST_TURNS = 10, 200
CATCH_UP = 0.03
"""The share by which a round may be cut short. The last replies are due well before that."""
ON_TIME = 1e-5


class Turn(NamedTuple):
    place: int
    anchor: float
    interval: float

    def slip(self, now: float) -> float:
        """Seconds since this turn last came."""
        slip = (now - self.anchor) % self.interval
        return slip if ON_TIME < slip < self.interval - ON_TIME else 0.0

    def next(self, now: float) -> float:
        return now + (self.interval - slip if (slip := self.slip(now)) else 0.0)

    def end_of(self, start: float) -> float:
        """When a round that began at this time should give way to the next poll."""
        return start + self.interval - min(self.slip(start), CATCH_UP * self.interval)


class Turns:
    def __init__(self, interval: float, first: float) -> None:
        self._interval, self._first = interval, first
        self._count = min(MOST_TURNS, max(FEWEST_TURNS, math.floor(interval / SHORTEST_TURN)))
        self._taken: Counter[int] = Counter()

    def take(self, count: int) -> list[Turn]:
        """Turns for so many more groups, spread evenly over those that are least taken."""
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
        return [Turn(place, self._first + place * step, self._interval) for place in sorted(places)]

    def give_back(self, turn: Turn) -> None:
        self._taken[turn.place] -= 1
