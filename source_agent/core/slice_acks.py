"""The ACKs to one slice of a round, and how many more are already on their way.

Members answer in the order of their place in the slice. So the place that the ACKs have reached
shows how dense they are, long before there are too many. A stop is heard only by those whose turn
has not come when it is sent, so all up to that place will arrive, whatever the round trip.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from protocol.messages import Ack, Poll
from protocol.sampling import NOBODY, RING, Slice, place_reached
from source_agent.core.budget import Limits
from source_agent.core.tuning import FORECAST_GROWTH, SURPRISE_ACKS, SURPRISE_DEVIATIONS
from source_agent.estimation.evidence.sample import Answers

_NO_OFFSETS, _NO_AGES = np.empty(0, np.int64), np.empty(0)


class SliceAcks:
    __slots__ = ("ages", "asked", "check_at", "covered", "expected", "limit", "shape")

    def __init__(self, asked: Slice, shape: float, limit: float) -> None:
        """`limit` is the ACKs that the whole slice may bring."""
        self.asked, self.shape, self.limit = asked, shape, limit
        self.ages: dict[int, int] = {}
        """Milliseconds, by offset into the slice."""
        self.covered = asked.width
        """The width that has had its chance to answer, or will have."""
        self.check_at: float = 1
        """With fewer ACKs than this, `forecast` has nothing new to say."""
        self.expected = 0.0
        """The ACKs that a stop at the last forecast would have left, if they were a surprise."""

    @property
    def committed(self) -> float:
        """The ACKs that no stop can prevent any more."""
        return max(len(self.ages), self.expected)

    def forecast(self, offset: int, share: float) -> None:
        """The member at `offset` has just answered, at this share of the reply window."""
        count = len(self.ages)
        self.check_at = self._surprising(offset)
        if count >= self.check_at:
            # A slow member's ACK comes among those of nearer ones that are further on.
            offset = max(self.ages)
            self.check_at = self._surprising(offset)
        self.expected = 0.0
        if count >= self.check_at:
            self.check_at = count * FORECAST_GROWTH
            self.expected = count * min(self.covered, self._reached(share)) / (offset + 1)

    def cut(self, share: float) -> None:
        """A stop is sent at this share of the reply window."""
        self.covered = max(1, min(self.covered, self._reached(share)))
        self.check_at = math.inf

    def timetable(self, start: float, window: float) -> Callable[[int], float]:
        """Gives the time at which the member with a phase answers, less the poll's way to it."""
        # protocol.sampling.wait_share, with all that it can have worked out beforehand.
        curve = math.log1p if self.shape else float
        inner = (math.expm1(self.shape) if self.shape else 1.0) / max(1, self.asked.width)
        outer = window / (self.shape or 1.0)
        return partial(_time_of, start, outer, curve, inner, self.asked.cursor)

    def answers(self) -> Answers:
        covered, ages = self.asked, self.ages
        if self.covered < covered.width:
            covered = covered._replace(width=self.covered)
        if not ages:
            return no_answers(covered)
        offsets = np.fromiter(ages, np.int64, len(ages))
        order = offsets.argsort()
        offsets, seconds = offsets[order], np.fromiter(ages.values(), float, len(ages))[order] / 1e3
        if offsets[-1] < covered.width:
            return Answers(covered, offsets, seconds)
        inside = offsets.searchsorted(covered.width)
        return Answers(covered, offsets[:inside], seconds[:inside])

    def _reached(self, share: float) -> int:
        return round(self.asked.width * place_reached(share, self.shape))

    def _surprising(self, offset: int) -> float:
        """So many ACKs up to an offset hardly ever come from a slice that keeps to its limit."""
        due = self.limit * (offset + 1) / self.asked.width
        return min(self.limit, due + SURPRISE_DEVIATIONS * math.sqrt(due) + SURPRISE_ACKS)


class Parts(NamedTuple):
    """The slices that one round asks."""

    main: SliceAcks
    young: SliceAcks | None = None
    recheck: SliceAcks | None = None

    @classmethod
    def of(cls, poll: Poll, beat: int, limits: Limits) -> "Parts":
        if beat:
            return cls(SliceAcks(poll.slice_at(beat), poll.shape, limits.all))
        young = SliceAcks(poll.young_slice, poll.young.shape, limits.young) if poll.young else None
        recheck = SliceAcks(poll.recheck, poll.shape, math.inf) if poll.recheck.width else None
        return cls(SliceAcks(poll.slice, poll.shape, limits.all), young, recheck)

    def answered_by(self, ack: Ack) -> SliceAcks:
        part = self.young if ack.young else self.recheck if ack.recheck else self.main
        return part or SliceAcks(NOBODY, 0.0, math.inf)


def _time_of(
    start: float,
    outer: float,
    curve: Callable[[float], float],
    inner: float,
    cursor: int,
    phase: int,
) -> float:
    return start + outer * curve((phase - cursor) % RING * inner)


@lru_cache(maxsize=2048)
def no_answers(covered: Slice) -> Answers:
    """An empty group's rounds are all alike."""
    return Answers(covered, _NO_OFFSETS, _NO_AGES)
