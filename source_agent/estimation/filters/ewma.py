"""A moving average of Y/p: equation (3) of Alouf, Altman, Barakat and Nain (2004).

It assumes nothing about the group. Its interval covers the sampling noise only, and not the lag
behind a group that is changing.
"""

from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.filters.interface import Estimate, Estimator


class Ewma(Estimator):
    def __init__(self, smoothing: float) -> None:
        """`smoothing` is α, the weight that the old estimate keeps in each round."""
        self._smoothing = smoothing
        self._mean = 0.0
        self._noise = 0.0
        """The estimate's variance per member."""

    def predict(self, seconds: float) -> None:
        pass

    def correct(self, observation: Observation) -> None:
        count, p = observation.answers.count, observation.probability
        noise = (1 - p) / p
        # A round that alone is more precise than the whole average replaces it. That is so in
        # the first round, while p is probing upward, and at p = 1.
        keep = self._smoothing if 0 < self._noise <= noise else 0.0
        self._mean = keep * self._mean + (1 - keep) * count / p
        self._noise = keep**2 * self._noise + (1 - keep) ** 2 * noise

    def estimate(self) -> Estimate:
        # With nobody heard, allow for as many members as could have gone unheard.
        return Estimate(self._mean, max(self._mean, self._noise) * self._noise)
