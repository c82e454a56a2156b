"""Whether to ask a young slice, and how wide: the split of the budget between it and the sweep.

Half of a sweep's error is the joins that it has not reached yet. Hearing each newcomer at once
removes that half, and slows the sweep by the share of the budget that the newcomers take. That pays
while their share is under a half, which is while a lap is shorter than half of the mean stay.

A crowd is all newcomers, so the slice narrows to keep within MOST_SHARE. What it keeps is the arc
just behind the cursor, whose members the sweep would be longest in finding.
"""

import math

import numpy as np

from protocol.messages import MAX_INTERVAL, Young
from protocol.sampling import RING, Slice, width_for
from source_agent.core.budget import LEAST_YOUNG_LIMIT, MAX_RISE, SURPRISE, limit_for, shape_for
from source_agent.estimation.evidence.deviance import poisson_deviance
from source_agent.estimation.evidence.sample import Sample

MOST_SHARE = 1 / 3
WIDEST_SWEEP = 0.4
"""With a larger p the sweep finds a newcomer almost as soon."""
LEAST_BUDGET = 10.0
"""ACKs a round. Fewer leave no room for the leak of a stop."""
PAYS, WASTES = 0.45, 0.6
"""Joins for each ACK of the budget: below the one the slice begins, and above the other it ends,"""
PATIENCE = 180.0
"""once that has lasted so many seconds. A crowd arrives in less."""
FIRST_SECONDS, JOIN_MEMORY = 30.0, 60.0
RATE_MEMORY = 0.9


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
        self._count = self._width = self._share = self._allowance = 0.0

    def plan(self, probability: float, target: float | None) -> None:
        """Set `load` and `limit`. `target` is the round's budget, or None if p is pinned."""
        self.load, self.limit, last, self._share = 0.0, math.inf, self._share, 0.0
        if not self._pays or probability > WIDEST_SWEEP or (target and target < LEAST_BUDGET):
            self._count = self._width = 0.0
            return
        budget = target or self._swept / (1 - MOST_SHARE)
        self._allowance = max(MOST_SHARE * budget, MOST_SHARE * LEAST_BUDGET)
        rate = self._count / self._width if self._width else 0.0
        self._share = min(1.0, self._allowance / max(rate, 1e-9), MAX_RISE * (last or 1))
        self.load = rate * self._share
        self.limit = max(LEAST_YOUNG_LIMIT, limit_for(self._allowance))

    def slice_beside(self, swept: Slice, age: float, window: float) -> Young | None:
        """`age` is the seconds since the last poll."""
        if not self._share:
            return None
        width = min(width_for(self._share), RING - swept.width)
        if width <= 0:
            return None
        shape = shape_for(round(self._share, 2) or self._share, round(self._allowance), window)
        return Young((swept.cursor - width) % RING, width, min(age, MAX_INTERVAL), shape)

    def observe(self, sample: Sample, interval: float) -> None:
        if sample.young:
            count, width = sample.young.count, sample.young.slice.probability
            due = self._count / self._width * width if self._width else 0.0
            keep = RATE_MEMORY
            if max(count, due) > self._allowance and poisson_deviance(count, due + 0.1) > SURPRISE:
                keep = 0.0
            self._count, self._width = keep * self._count + count, keep * self._width + width
        self._weigh(sample, interval)

    def _weigh(self, sample: Sample, interval: float) -> None:
        """Read the rate of joins from the sweep, which hears receivers of every release."""
        answers, now = sample.answers, sample.time
        if self._began is None:
            self._began, self._swept = now, answers.count
        self._swept += 0.3 * (answers.count - self._swept)
        lap, watched = interval / answers.slice.probability, now - self._began
        span = min(lap / 8, watched)
        keep = math.exp(-interval / max(JOIN_MEMORY, 20 * interval))
        self._joins = keep * self._joins + int(np.count_nonzero(answers.ages < span - 1e-3))
        self._due = keep * self._due + answers.count * span / lap
        # In a group of a few, a join or two say nothing of the rate.
        ratio = self._joins / (self._due + 2 * (lap < FIRST_SECONDS * 4) + 1e-9)
        if ratio < WASTES:
            self._paid_at = now
        if self._pays:
            self._pays = now - self._paid_at < PATIENCE
        else:
            self._pays = ratio < PAYS and watched >= min(FIRST_SECONDS, lap)
