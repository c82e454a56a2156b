"""β: the chance that a member who was heard in a stretch would be heard if it were asked now.

Three things stand in the way: members are replaced at a steady rate, a level that has fallen took
its share with it, and packets are lost.
"""

import math

import numpy as np

from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.filters.adaptive.motion import LEVEL
from source_agent.estimation.filters.adaptive.stretches import Stretches

MEMORY_ROUNDS = 200
MEMORY_LEAVERS = 150
"""The rate of replacement is an average over so many rounds or leavers, whichever is less."""
KNOWN_SECONDS = 10.0


class Survival:
    def __init__(self, rate: float = 0.0, members: float = 0.0) -> None:
        """`rate` is what was seen of so many `members` while they were all asked."""
        self._due = self._waited = KNOWN_SECONDS * members
        self._replaced = min(0.9, rate) * self._due
        self._ages = self._heard = 0.0

    def chances(self, states: Floats, stretches: Stretches, delivery: float) -> Floats:
        """βₖ for a state, or for each of several."""
        return np.exp(-self._rate * stretches.waits) * _spared(states, stretches, delivery)

    def note_ages(self, ages: Floats) -> None:
        self._heard += len(ages)
        self._ages += float(ages.sum())

    def correct(
        self,
        state: Floats,
        stretches: Stretches,
        delivery: float,
        before: Floats,
        back: int,
        rounds: int,
    ) -> None:
        """Of those who were heard `before` in each stretch, `back` have answered again."""
        due = before * _spared(state, stretches, delivery)
        if total := float(due.sum()):
            replaced = total - back
            keep = math.exp(-rounds / MEMORY_ROUNDS - max(replaced, 0) / MEMORY_LEAVERS)
            self._replaced = keep * self._replaced + replaced
            self._due = keep * self._due + total
            self._waited = keep * self._waited + float(due @ stretches.waits)

    @property
    def _rate(self) -> float:
        """The share of members that is replaced in a second."""
        if self._waited < 1e-9:
            # Until the second lap there are only ages, whose mean is 1/rate in a steady group.
            return self._heard / self._ages if self._ages else 0.0
        gone = min(0.99, max(0.0, self._replaced / self._due))
        return -math.log1p(-gone) * self._due / self._waited


def _spared(states: Floats, stretches: Stretches, delivery: float) -> Floats:
    """βₖ if nobody were replaced. The level falls with delivery too, which must not count twice."""
    levels = np.maximum(states, 1e-9)
    spared: Floats = np.minimum(delivery, stretches.deliveries * levels[..., LEVEL, None] / levels)
    return spared
