"""Romera's (2001) asymmetric Kalman filter, for paths that lose ACKs in bursts.

Loss only ever lowers a count. So the filter keeps one observation variance for shortfalls and
one for excesses, her equation (3.8), and learns each from the errors on its own side, (3.10).
"""

from dataclasses import dataclass

from source_agent.estimation import tuning
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.filters.interface import Estimate, Estimator


@dataclass
class SplitNoise:
    """The two observation variances."""

    shortfall: float = 1.0
    excess: float = 1.0
    damping: float = tuning.DAMPING
    """δ: how far a variance moves toward each squared error."""

    def variance(self, error: float) -> float:
        return self.shortfall if error < 0 else self.excess

    def learn(self, error: float) -> None:
        # The paper prints the same condition for both variances. The second must be e > 0.
        if error < 0:
            self.shortfall += self.damping * (error**2 - self.shortfall)
        else:
            self.excess += self.damping * (error**2 - self.excess)


class Asymmetric(Estimator):
    """Follows the size as a random walk. Errors are learned in standard deviations, so that what
    is known of them carries over when p or the size changes.
    """

    allows_for_bursts = True

    def __init__(self) -> None:
        self._noise = SplitNoise()
        self._mean = self._variance = self._asked = 0.0
        self._short_rounds = 0

    def predict(self, seconds: float) -> None:
        self._variance += tuning.WANDER * seconds * (self._mean + tuning.LEAST_WANDERING) ** 2

    def correct(self, observation: Observation) -> None:
        count, p = observation.answers.count, observation.probability
        error, sampling = count - p * self._mean, max(p * self._mean, 1.0) * (1 - p)
        surprise = error / (sampling + p**2 * self._variance + 1e-9) ** 0.5
        self._short_rounds = self._short_rounds + 1 if surprise < -tuning.FAR_ERROR else 0
        jumped = surprise > tuning.FAR_ERROR or self._short_rounds > tuning.LONGEST_SHORTFALL
        if jumped or p > 2 * self._asked or p == 1:
            self._noise, self._short_rounds = SplitNoise(), 0
            self._mean, self._variance = count / p, max(count, 1) * (1 - p) / p**2
        else:
            noise = sampling * max(1.0, self._noise.variance(error))
            gain = p * self._variance / (p**2 * self._variance + noise)
            self._mean += gain * error
            self._variance *= 1 - gain * p
            self._noise.learn(surprise)
        self._asked += p

    def estimate(self) -> Estimate:
        return Estimate(self._mean, self._variance)
