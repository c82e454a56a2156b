"""The best filter of the form N̂ − ρ ← A(N̂ − ρ) + B(Y − pρ), for hyperexponential lifetimes.

Model: as kalman.py, but the members fall into classes of mean size ρᵢ that forget themselves by
γᵢ a round. With g(A) = Σ ρᵢ / (1 − γᵢA) and D(A) = 2p²g + ρp(1 − 2p), the best B for a given A is
pg(1 − A²)/D, and A minimises the error ρ − p²g²(1 − A²)/D. One class gives the Kalman filter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.ages import AgeProfile
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.filters.interface import Estimate, Estimator
from source_agent.estimation.filters.lifetime_classes import fit_classes


class Coefficients(NamedTuple):
    keep: float
    """A."""
    gain: float
    """B."""
    error: float
    """The mean square error over ρ."""


def best_coefficients(shares: Floats, decays: Floats, p: float) -> Coefficients:
    """`shares` are ρᵢ/ρ and `decays` γᵢ. A is found on ever finer grids of log(1 − A)."""
    if p == 1:
        return Coefficients(keep=0.0, gain=1.0, error=0.0)
    low, high = math.log(1e-9), 0.0
    for _ in range(5):
        grid = np.linspace(low, high, 65)
        keep = -np.expm1(grid)
        g = (shares / (1 - np.outer(keep, decays))).sum(axis=1)
        gain = p * g * (1 - keep**2) / (2 * p**2 * g + p * (1 - 2 * p))
        error = 1 - p * g * gain
        best = int(error.argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return Coefficients(float(keep[best]), float(gain[best]), float(error[best]))


class FirstOrder(Estimator):
    def __init__(self, classes: Sequence[tuple[float, float]], interval: float) -> None:
        """`classes` are pairs of mean size and mean lifetime. With none, the ages are fitted."""
        self._classes = np.array(classes, dtype=float).reshape(-1, 2)
        self._interval = interval
        self._history = AgeProfile(memory=math.inf)
        self._coefficients = Coefficients(keep=0.0, gain=0.0, error=1.0)
        self._made_for = 0.0
        self._rounds = 0
        self._deviation = 0.0
        """N̂ − ρ."""

    def predict(self, seconds: float) -> None:
        """The filter has one fixed step a round, which `correct` takes."""

    def correct(self, observation: Observation) -> None:
        count, p = observation.answers.count, observation.probability
        self._history.correct(observation.answers.ages, p)
        changed = abs(p - self._made_for) > tuning.REFIT_CHANGE * p or (p == 1) != (
            self._made_for == 1
        )
        if changed or self._rounds % tuning.REFIT_ROUNDS == 0:
            shares, lifetimes = self._shares_and_lifetimes()
            self._coefficients = best_coefficients(shares, np.exp(-self._interval / lifetimes), p)
            self._made_for = p
        self._rounds += 1
        keep, gain, _ = self._coefficients
        self._deviation = keep * self._deviation + gain * (count - p * self._size)

    def estimate(self) -> Estimate:
        error = self._coefficients.error
        learning = 0.0 if len(self._classes) else error**2 / self._history.exposure
        return Estimate(self._size + self._deviation, max(self._size, 1) * (error + learning))

    @property
    def _size(self) -> float:
        return float(self._classes[:, 0].sum()) or self._history.mean_size

    def _shares_and_lifetimes(self) -> tuple[Floats, Floats]:
        if len(self._classes):
            return self._classes[:, 0] / self._size, self._classes[:, 1]
        return fit_classes(self._history)
