"""Interacting Kalman filters: one for each regime, weighted by how well it has predicted.

They share one state: the level, its slope, and slots that hold the level at earlier times. Row j
of `means` and `covariances` is the belief about that state if regime j holds now.
"""

import numpy as np

from source_agent.estimation.adaptive import regimes
from source_agent.estimation.sample import Floats

LEVEL, SLOPE, FIRST_SLOT = 0, 1, 2


class Bank:
    def __init__(self, slots: int, level: float, variance: float) -> None:
        self.size = FIRST_SLOT + slots
        self.weights = regimes.STARTING_WEIGHTS.copy()
        self.means = np.zeros((regimes.COUNT, self.size))
        self.covariances = np.zeros((regimes.COUNT, self.size, self.size))
        self.means[:, LEVEL] = level
        self.covariances[:, LEVEL, LEVEL] = variance

    @property
    def mean(self) -> Floats:
        return self.weights @ self.means

    def moments(self, form: Floats) -> tuple[float, float]:
        """The mean and variance of form·state, over all regimes."""
        means = self.means @ form
        mean = self.weights @ means
        return float(mean), float(
            self.weights @ (self.covariances @ form @ form + (means - mean) ** 2)
        )

    def predict(self, seconds: float, scale: float) -> None:
        """Let time pass. `scale` is the level that the regimes' noise is relative to."""
        step = regimes.step(round(seconds, 3) or 1e-3)
        self._mix(step.switching)
        moving, covariances = slice(FIRST_SLOT), self.covariances
        self.means[:, moving] = (step.transition @ self.means[:, moving, None])[:, :, 0]
        covariances[:, moving] = step.transition @ covariances[:, moving]
        covariances[:, :, moving] = covariances[:, :, moving] @ step.transition.mT
        covariances[:, moving, moving] += scale**2 * step.noise

    def foresee(self, forms: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """For each regime's observation value = form·state: its error, the error's covariance
        with the state, and the part of its variance that is the state's.
        """
        leverage = (self.covariances @ forms[:, :, None])[:, :, 0]
        return values - (forms * self.means).sum(axis=1), leverage, (forms * leverage).sum(axis=1)

    def correct(self, forms: Floats, values: Floats, noise: Floats) -> None:
        errors, leverage, variances = self.foresee(forms, values)
        variances = np.maximum(variances, 0) + noise
        gains = leverage / variances[:, None]
        self.means += gains * errors[:, None]
        self.covariances -= gains[:, :, None] * leverage[:, None, :]
        fit = _log_likelihood(errors, variances)
        self.weights = self.weights * np.exp(fit - fit.max()) + 1e-300
        self.weights /= self.weights.sum()

    def assign(self, slot: int, form: Floats) -> None:
        """Make a slot hold form·state."""
        self.means[:, slot] = self.means @ form
        self.covariances[:, slot] = form @ self.covariances
        self.covariances[:, :, slot] = self.covariances @ form

    def _mix(self, switching: Floats) -> None:
        """Start each regime's filter from the blend of those that it may have come from."""
        flows = switching.T * self.weights
        self.weights = flows.sum(axis=1)
        origins = flows / self.weights[:, None]
        means = origins @ self.means
        apart = self.means[None] - means[:, None]
        within = origins @ self.covariances.reshape(regimes.COUNT, -1)
        between = (apart * origins[:, :, None]).mT @ apart
        self.means, self.covariances = means, within.reshape(between.shape) + between


def _log_likelihood(errors: Floats, variances: Floats) -> Floats:
    """Normal for large counts, but with a Poisson count's tails: one stray ACK is no jump."""
    size, variances = np.abs(errors), variances + 1 / (2 * np.pi)
    deviance = (variances + size) * np.log1p(size / variances) - size
    fit: Floats = -deviance - np.log(variances) / 2
    return fit
