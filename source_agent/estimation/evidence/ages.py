"""The ages in recent ACKs, as a histogram that fades."""

import math

import numpy as np

from source_agent.estimation.evidence.observation import Observation

EDGES = 2.0 ** np.arange(-2, 26, 0.5)
"""The bins' upper ends in seconds, from a quarter of a second to over a year."""


class AgeProfile:
    def __init__(self, memory: float) -> None:
        """`memory` is the seconds over which an ACK's weight falls by a factor of e."""
        self.counts = np.zeros(len(EDGES) + 1)
        self.sums = np.zeros(len(EDGES) + 1)
        """The ages in each bin, added up."""
        self.exposure = 0.0
        """The rounds' reply probabilities, added up: counts over this are members."""
        self._memory = memory

    @property
    def mean_size(self) -> float:
        return float(self.counts.sum()) / self.exposure

    @property
    def mean_age(self) -> float | None:
        count = self.counts.sum()
        return float(self.sums.sum() / count) if count else None

    def predict(self, seconds: float) -> None:
        # Fading stops short of nothing, so that the ratios outlast any silence.
        fade = max(1e-6, math.exp(-seconds / self._memory)) if self.exposure > 1e-30 else 1.0
        self.counts *= fade
        self.sums *= fade
        self.exposure *= fade

    def correct(self, observation: Observation) -> None:
        ages = observation.answers.ages
        bins = EDGES.searchsorted(ages)
        self.counts += np.bincount(bins, minlength=len(self.counts))
        self.sums += np.bincount(bins, ages, minlength=len(self.counts))
        self.exposure += observation.probability
