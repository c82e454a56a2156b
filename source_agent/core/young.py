"""Whether to ask a young slice, and how wide: the split of the budget between it and the sweep.

Half of a sweep's error is the joins that it has not reached yet. Hearing each newcomer at once
removes that half, and slows the sweep by the share of the budget that the newcomers take. That pays
while their share is under a half, which is while a lap is shorter than half of the mean stay.

A crowd is all newcomers, so the slice narrows to keep within YOUNG_SHARE. What it keeps is the arc
just behind the cursor, whose members the sweep would be longest in finding. On a path so
long that no stop would hold a crowd of newcomers to their limit, no young slice is asked.
"""

import math

import numpy as np

from protocol.messages import MAX_INTERVAL, Young
from protocol.sampling import RING, Slice, width_for
from source_agent.core.budget import limit_for, shape_for
from source_agent.core.tuning import (
    FIRST_SECONDS,
    JOIN_ROUNDS,
    JOIN_SECONDS,
    JOIN_SPAN,
    LEAST_YOUNG_BUDGET,
    LEAST_YOUNG_LIMIT,
    MAX_RISE,
    PRIOR_JOINS,
    PRIOR_YOUNG_ACKS,
    SHORT_LAP_SECONDS,
    SURPRISE,
    SWEEP_GAIN,
    TELLING_ACKS,
    WIDEST_SWEEP,
    YOUNG_MEMORY,
    YOUNG_PATIENCE,
    YOUNG_PAYS,
    YOUNG_SHARE,
    YOUNG_WASTES,
)
from source_agent.estimation.evidence.deviance import poisson_deviance
from source_agent.estimation.evidence.sample import Sample


class YoungShare:
    def __init__(self) -> None:
        self.load = 0.0
        """The ACKs that the next young slice should bring."""
        self.limit = math.inf
        self._pays = False
        self._began: float | None = None
        self._paid_at = 0.0
        self._joins = self._due = 0.0
        """Recent joiners among the sweep's answers, and how many a join for each ACK would give."""
        self._swept = 0.0
        self._count = self._width = self._share = self._allowance = self._shape = 0.0

    def plan(
        self, probability: float, target: float | None, window: float, round_trip: float
    ) -> None:
        """Set `load` and `limit`. `target` is the round's budget, or None if p is pinned."""
        self.load, self.limit, last, self._share = 0.0, math.inf, self._share, 0.0
        if not self._pays or probability > WIDEST_SWEEP or (target and target < LEAST_YOUNG_BUDGET):
            self._count = self._width = 0.0
            return
        budget = target or self._swept / (1 - YOUNG_SHARE)
        self._allowance = max(YOUNG_SHARE * budget, YOUNG_SHARE * LEAST_YOUNG_BUDGET)
        rate = self._count / self._width if self._width else 0.0
        share = min(1.0, self._allowance / max(rate, 1e-9), MAX_RISE * (last or 1))
        limit = max(LEAST_YOUNG_LIMIT, limit_for(self._allowance))
        self._shape = shape_for(round(share, 2) or share, round(self._allowance), window)
        # From the ACK that shows a crowd until the stop bites, their number grows by this exponent.
        if self._shape * round_trip / window <= math.log(limit / TELLING_ACKS):
            self._share, self.load, self.limit = share, rate * share, limit

    def slice_beside(self, swept: Slice, age: float) -> Young | None:
        """`age` is the seconds since the last poll."""
        if not self._share:
            return None
        width = min(width_for(self._share), RING - swept.width)
        if width <= 0:
            return None
        return Young((swept.cursor - width) % RING, width, min(age, MAX_INTERVAL), self._shape)

    def observe(self, sample: Sample, interval: float) -> None:
        if sample.young:
            count, width = sample.young.count, sample.young.slice.probability
            due = self._count / self._width * width if self._width else 0.0
            keep = YOUNG_MEMORY
            if (
                max(count, due) > self._allowance
                and poisson_deviance(count, due + PRIOR_YOUNG_ACKS) > SURPRISE
            ):
                keep = 0.0
            self._count, self._width = keep * self._count + count, keep * self._width + width
        self._weigh(sample, interval)

    def _weigh(self, sample: Sample, interval: float) -> None:
        """Read the rate of joins from the sweep, which hears receivers of every release."""
        answers, now = sample.answers, sample.time
        if self._began is None:
            self._began, self._swept = now, answers.count
        self._swept += SWEEP_GAIN * (answers.count - self._swept)
        lap, watched = interval / answers.slice.probability, now - self._began
        span = min(lap * JOIN_SPAN, watched)
        keep = math.exp(-interval / max(JOIN_SECONDS, JOIN_ROUNDS * interval))
        self._joins = keep * self._joins + int(np.count_nonzero(answers.ages < span - 1e-3))
        self._due = keep * self._due + answers.count * span / lap
        ratio = self._joins / (self._due + PRIOR_JOINS * (lap < SHORT_LAP_SECONDS) + 1e-9)
        if ratio < YOUNG_WASTES:
            self._paid_at = now
        if self._pays:
            self._pays = now - self._paid_at < YOUNG_PATIENCE
        else:
            self._pays = ratio < YOUNG_PAYS and watched >= min(FIRST_SECONDS, lap)
