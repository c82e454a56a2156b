"""The optimal filter of Alouf, Altman, Barakat and Nain (2004), their equation (9).

Model: members join as a Poisson stream and stay for exponential times, so that the size N
hovers around ρ and forgets itself by γ = exp(−μS) a round. Each answers with probability p, by a
new coin each round. The gain comes from the Riccati recursion, and not the paper's closed form,
which holds for one fixed p and is 0/0 at p = 1.
"""

import math

from source_agent.estimation.evidence.ages import AgeProfile
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.filters.interface import Estimate, Estimator


class Kalman(Estimator):
    def __init__(self, mean_size: float | None, mean_lifetime: float | None) -> None:
        """`mean_size` is ρ, and `mean_lifetime` 1/μ in seconds. What is None is learned."""
        self.gain = 0.0
        """K, as last used."""
        self._mean_size = mean_size
        self._mean_lifetime = mean_lifetime
        self._history = AgeProfile(memory=math.inf)
        self._deviation = 0.0
        """N̂ − ρ."""
        self._variance = 1.0
        """The error's variance over ρ."""

    def predict(self, seconds: float) -> None:
        # Exponential lifetimes have the same mean as the ages of those who are present.
        lifetime = self._mean_lifetime or self._history.mean_age
        decay = math.exp(-seconds / lifetime) if lifetime else 0.0
        self._deviation *= decay
        self._variance = decay**2 * self._variance + 1 - decay**2

    def correct(self, observation: Observation) -> None:
        count, p = observation.answers.count, observation.probability
        self._history.correct(observation.answers.ages, p)
        spread = p * self._variance + 1 - p
        self.gain = self._variance / spread if spread else 1.0
        self._deviation += self.gain * (count - p * (self._size + self._deviation))
        self._variance *= 1 - self.gain * p

    def estimate(self) -> Estimate:
        # While ρ is being learned, its own error counts for as far as the estimate leans on it.
        learning = 0.0 if self._mean_size else self._variance**2 / self._history.exposure
        return Estimate(
            self._size + self._deviation, max(self._size, 1) * (self._variance + learning)
        )

    @property
    def _size(self) -> float:
        return self._mean_size or self._history.mean_size
