"""--total-budget: one cap on the ACKs of all groups, beside each group's own.

A group that is asked whole is exact, and costs only its size, so the smallest are served first. The
rest share what is left by the square root of their size. That lies between equal shares, which
give the same relative error at first, and shares by size, which finish all laps at the same time.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence

from source_agent.core.tuning import (
    CALM,
    LEAST_SURGE_BUDGET,
    LEAST_TARGET,
    SMALL_GROUPS_SHARE,
    SURGE,
    SURGE_BUCKETS,
)


class Sharing:
    """All figures are ACKs a round. A size is the members whose ACKs would arrive."""

    def __init__(self, total: float, own: float) -> None:
        self._total, self._own = total, own
        self._level = self._factor = 0.0

    def target(self, size: float | None) -> float:
        """For a group of this size, or of one that is not known yet."""
        least = LEAST_TARGET if size is None or size < 0.5 else 0.0
        return min(self._own, max(least, self._level, self._factor * math.sqrt(size or 0)))

    def reckon(self, sizes: Sequence[float | None]) -> None:
        known = [size for size in sizes if size]
        unknown = sizes.count(None)
        needs = [min(size, self._own) for size in known] + [self._own] * unknown
        if sum(needs) <= self._total:
            self._level = self._own
            return
        share = SMALL_GROUPS_SHARE * self._total
        level = _solve(lambda x: sum(min(need, x) for need in needs), share, self._own)
        large = [
            (need, math.sqrt(size))
            for need, size in zip(needs, known, strict=False)
            if need > level
        ]
        rest = self._total - sum(min(need, level) for need in needs) + level * len(large)
        self._level = level
        self._factor = _solve(
            lambda x: sum(min(need, max(level, x * root)) for need, root in large),
            rest,
            math.sqrt(self._own) + 1,
        )


def _solve(spent: Callable[[float], float], budget: float, most: float) -> float:
    """The largest x up to `most` that spends no more than the budget, to within a percent."""
    low, high = most * 1e-7, most
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if spent(middle) <= budget else (low, middle)
    return low


class Surge:
    """Watches the ACKs of the last second, or interval if that is longer.

    Each group's own stop lets a few ACKs through, which is too many when a crowd comes to hundreds
    of groups at once.
    """

    def __init__(self, per_second: float, interval: float) -> None:
        self._span = max(1.0, interval)
        self._usual = max(per_second * self._span, LEAST_SURGE_BUDGET)
        self._marks: deque[tuple[float, int]] = deque([(-math.inf, 0)])
        """Times, each with the ACKs that had been counted before it."""
        self._last = 0
        self._raging = False

    def begins(self, acks: int, now: float) -> bool:
        """Take in the count of all ACKs so far. True asks for every open round to be stopped."""
        if self._raging or self._recent(acks, now) < SURGE * self._usual:
            return False
        self._raging = True
        return True

    def lasts(self, acks: int, now: float) -> bool:
        self._raging = self._raging and self._recent(acks, now) > CALM * self._usual
        return self._raging

    def _recent(self, acks: int, now: float) -> int:
        marks = self._marks
        if now - marks[-1][0] >= self._span / SURGE_BUCKETS:
            marks.append((now, self._last))
        while len(marks) > 1 and now - marks[0][0] > self._span * (1 + 1 / SURGE_BUCKETS):
            marks.popleft()
        self._last = acks
        return acks - marks[0][1]
