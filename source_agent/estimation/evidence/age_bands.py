"""How the rate of leaving depends on a member's age. Viewers who zap leave young.

The rate is constant within each band of ages, and is the leavers over the time spent there. A
leaver went at some time between two turns, so it is shared among the bands that it may have gone
in, by the present rates (expectation-maximisation).
"""

import math

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Floats

EDGES = np.array([0, *tuning.AGE_BANDS, 1e17])
"""Seconds. No ACK can give an age beyond the last."""
LEAST_RATE, MOST_RATE = 1e-7, 1.0


class AgeBands:
    def __init__(self) -> None:
        self.rates = np.full(len(EDGES) - 1, LEAST_RATE)
        self._leavers, self._exposure = np.zeros((2, len(self.rates)))
        self._totals = self._add_up()
        self._watched = 0.0

    def survival(self, then: Floats, now: Floats) -> Floats:
        """The chance that a member of the one age has stayed to the other."""
        return np.exp(np.interp(then, EDGES, self._totals) - np.interp(now, EDGES, self._totals))

    def by_band(self, ages: Floats, weights: Floats) -> Floats:
        return np.bincount(EDGES[1:-1].searchsorted(ages), weights, len(self.rates)).astype(float)

    def watch(self, then: Floats, now: Floats, seconds: float) -> None:
        """Members were due at the ages `now`, having been heard at `then`."""
        self._watched += seconds
        keep = math.exp(
            -seconds / min(tuning.BAND_MEMORY, self._watched * tuning.BAND_WATCHED_SHARE)
        )
        reached = np.minimum(EDGES[:, None], now).sum(1) - np.minimum(EDGES[:, None], then).sum(1)
        self._leavers *= keep
        self._exposure = keep * self._exposure + reached[1:] - reached[:-1]

    def count(self, then: Floats, now: Floats, weights: Floats) -> None:
        """Of those, these had left. A negative weight takes back one that was only lost."""
        ages = np.minimum(np.maximum(EDGES[:, None], then), np.maximum(now, then + 1e-3))
        spans = ages[1:] - ages[:-1]
        hazards = self.rates[:, None] * spans
        stayed = np.exp(-hazards.cumsum(axis=0))
        left = np.exp(hazards - hazards.cumsum(axis=0)) * -np.expm1(-hazards)
        chance = left.sum(axis=0)
        self._leavers += left @ (weights / chance)
        spent = (left / self.rates[:, None] - stayed[-1] * spans) / chance
        self._exposure += (spent - spans) @ weights

    def revise(self, overall: float) -> None:
        """Let the rates show what has been learned. Each is drawn toward the `overall` rate."""
        leavers, exposure = np.maximum(self._leavers, 0), np.maximum(self._exposure, 0)
        # Until the second lap, only the newcomers have been heard twice.
        overall = max(LEAST_RATE, overall or self._leavers.sum() / (exposure.sum() + 1))
        rates = (leavers + tuning.BAND_PRIOR_LEAVERS) / (
            exposure + tuning.BAND_PRIOR_LEAVERS / overall
        )
        self.rates = np.clip(rates, LEAST_RATE, MOST_RATE)
        self._totals = self._add_up()

    def _add_up(self) -> Floats:
        return np.concatenate([[0.0], (self.rates * (EDGES[1:] - EDGES[:-1])).cumsum()])
