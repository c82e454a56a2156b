"""Romera's (2001) asymmetric Kalman filter, for paths that lose ACKs in bursts.

Loss only ever lowers a count. So the filter keeps one observation variance for shortfalls and
one for excesses, her equation (3.8), and learns each from the errors on its own side, (3.10).
"""

from dataclasses import dataclass

from source_agent.estimation.interface import Estimate, Observation

WANDER = 1e-4
"""The variance that the group's size gains in a second, over its square."""
DAMPING = 0.25


@dataclass
class SplitNoise:
    """The two observation variances."""

    shortfall: float
    excess: float
    damping: float
    """δ: how far a variance moves toward each squared error."""

    def variance(self, error: float) -> float:
        return self.shortfall if error < 0 else self.excess

    def learn(self, error: float) -> None:
        # The paper prints the same condition for both variances. The second must be e > 0.
        if error < 0:
            self.shortfall += self.damping * (error**2 - self.shortfall)
        else:
            self.excess += self.damping * (error**2 - self.excess)


class Asymmetric:
    """Follows the size as a random walk. Errors are in units of the sampling noise, so that what
    was learned of them carries over when p or the size changes.
    """

    def __init__(self, noise: SplitNoise | None = None) -> None:
        self._noise = noise or SplitNoise(shortfall=1.0, excess=1.0, damping=DAMPING)
        self._mean = 0.0
        self._variance = 0.0
        self._started = False

    def predict(self, seconds: float) -> None:
        self._variance += WANDER * seconds * (self._mean + 10) ** 2

    def correct(self, observation: Observation) -> None:
        count, p = observation.answers.count, observation.probability
        error = count - p * self._mean
        sampling = max(p * self._mean, 1.0) * (1 - p)
        if not self._started or not sampling or error**2 > 100 * sampling and error > 0:
            self._mean, self._variance = count / p, max(count, 1) * (1 - p) / p**2
            self._started = True
            return
        self._noise.learn(error / (sampling + p**2 * self._variance) ** 0.5)
        noise = sampling * max(1.0, self._noise.variance(error))
        gain = p * self._variance / (p**2 * self._variance + noise)
        self._mean += gain * error
        self._variance *= 1 - gain * p

    def estimate(self) -> Estimate:
        return Estimate(self._mean, self._variance)
