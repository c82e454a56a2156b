"""What a census gives out: how many members, and which."""

import math
from typing import NamedTuple

from source_agent.estimation.evidence.deviance import Z_95
from source_agent.estimation.evidence.sample import Floats, Offsets


class Members(NamedTuple):
    """An estimate and its 95% interval: 0 ≤ low ≤ estimate ≤ high."""

    estimate: float
    low: float
    high: float

    @classmethod
    def around(cls, mean: float, variance: float) -> "Members":
        margin = Z_95 * math.sqrt(max(0.0, variance))
        return cls(mean, max(0.0, mean - margin), mean + margin)

    def adding(self, variance: float) -> "Members":
        """With room for a further error, which is independent of the others."""
        mean, margin = self.estimate, Z_95 * math.sqrt(variance)
        low = mean - math.hypot(mean - self.low, margin)
        return Members(mean, max(0.0, low), mean + math.hypot(self.high - mean, margin))

    def allowing(self, low: float, high: float) -> "Members":
        """With room for another reading of a round, which only the next can rule out."""
        return Members(self.estimate, min(self.low, low), max(self.high, high))


class Roll(NamedTuple):
    """Every known member, in order of phase. Its belief is 1 if it is taken to be there, or 0."""

    phases: Offsets
    beliefs: Floats
