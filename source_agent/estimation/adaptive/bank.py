"""Interacting Kalman filters: one for each regime, weighted by how well it has predicted.

They share one state: the moving part of motion.py, then slots that hold the level at earlier
times. Row j of `means` and `covariances` is the belief about that state if regime j holds now.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from source_agent.estimation.adaptive.motion import MOVING, Motion
from source_agent.estimation.sample import Floats


class Equation(NamedTuple):
    """An observation, for each regime: value = form·state + an error of this variance."""

    forms: Floats
    values: Floats | float
    noise: Floats


class Bank:
    def __init__(self, weights: Floats, mean: Floats, variances: Floats) -> None:
        self.weights = weights
        self.means = np.tile(mean, (len(weights), 1))
        self.covariances = np.tile(np.diag(variances), (len(weights), 1, 1))

    @property
    def mean(self) -> Floats:
        return self.weights @ self.means

    def moments(self, form: Floats) -> tuple[float, float]:
        """The mean and variance of form·state, over all regimes."""
        means, variances = self.means @ form, self.covariances @ form @ form
        mean = self.weights @ means
        return float(mean), float(self.weights @ (variances + (means - mean) ** 2))

    def predict(self, motion: Motion, scales: Floats) -> None:
        """Let time pass. `scales` are what the noise in each moving entry is relative to."""
        self._mix(motion.switching)
        moving, covariances = slice(MOVING), self.covariances
        self.means[:, moving] = (motion.transition @ self.means[:, moving, None])[:, :, 0]
        covariances[:, moving] = motion.transition @ covariances[:, moving]
        covariances[:, :, moving] = covariances[:, :, moving] @ motion.transition.mT
        covariances[:, moving, moving] += motion.noise * scales * scales[:, None]

    def widen(self, regime: int, step: Floats) -> None:
        """Let one regime allow for a step of about this size in the moving part."""
        self.covariances[regime, :MOVING, :MOVING] += step * step[:, None]

    def correct(self, equation_at: Callable[[Floats], Equation]) -> None:
        """Take in an observation whose equation depends on the state, as a count's noise does.

        It is set up at the prediction, and again at the state that this gives. In a calm regime
        the two are alike, so small counts bias nothing. After a jump only the second is right.
        """
        errors, _, gains, _ = self._weigh(equation_at(self.means))
        first_try = self.means + gains * errors[:, None]
        errors, variances, gains, leverage = self._weigh(equation_at(first_try))
        self.means += gains * errors[:, None]
        self.covariances -= gains[:, :, None] * leverage[:, None, :]
        fit = _log_likelihood(errors, variances)
        self.weights = self.weights * np.exp(fit - fit.max()) + 1e-200
        self.weights /= self.weights.sum()

    def assign(self, slot: int, form: Floats) -> None:
        """Make a slot hold form·state."""
        self.means[:, slot] = self.means @ form
        self.covariances[:, slot] = form @ self.covariances
        self.covariances[:, :, slot] = self.covariances @ form

    def _weigh(self, equation: Equation) -> tuple[Floats, Floats, Floats, Floats]:
        """Each regime's error, its variance, the gain, and its covariance with the state."""
        forms, values, noise = equation
        leverage = (self.covariances @ forms[:, :, None])[:, :, 0]
        variances = np.maximum(np.vecdot(forms, leverage), 0) + noise
        errors = values - np.vecdot(forms, self.means)
        return errors, variances, leverage / variances[:, None], leverage

    def _mix(self, switching: Floats) -> None:
        """Start each regime's filter from the blend of those that it may have come from."""
        centre, flows = self.mean, switching.T * self.weights
        self.weights = flows.sum(axis=1)
        origins = flows / self.weights[:, None]
        apart = self.means - centre
        squares = self.covariances + apart[:, :, None] * apart[:, None, :]
        apart = origins @ apart
        squares = (origins @ squares.reshape(len(origins), -1)).reshape(squares.shape)
        self.means = centre + apart
        self.covariances = squares - apart[:, :, None] * apart[:, None, :]


def _log_likelihood(errors: Floats, variances: Floats) -> Floats:
    """Normal for large counts, but with a Poisson count's tails: one stray ACK is no jump."""
    size, variances = np.abs(errors), variances + 1 / (2 * np.pi)
    deviance = (variances + size) * np.log1p(size / variances) - size
    fit: Floats = -deviance - np.log(variances) / 2
    return fit
