"""Interacting Kalman filters: one for each regime, weighted by how well it has predicted.

This is the interacting multiple model (IMM) algorithm of the textbooks: mix, predict,
correct, and weigh by the likelihood. It differs only where counts are small, for which it uses
the likelihood of Poisson counts, and not a normal one.

They share one state: the moving part of motion.py, then slots that hold the level at earlier
times. Row j of `means` and `covariances` is the belief about that state if regime j holds now.
"""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.filters.adaptive.motion import MOVING, Motion


class Equation(NamedTuple):
    """An observation, for each regime: value = form·state + the noise of two counts."""

    forms: Floats
    values: Floats | float
    added: Floats
    """The variance of the count that adds to the value,"""
    removed: Floats | float
    """and of the count that takes from it."""


class Bank:
    def __init__(self, weights: Floats, mean: Floats, variances: Floats) -> None:
        self.weights = weights
        self.means = np.tile(mean, (len(weights), 1))
        self.covariances = np.tile(np.diag(variances), (len(weights), 1, 1))

    def branch(self) -> Self:
        other = copy(self)
        other.means, other.covariances = self.means.copy(), self.covariances.copy()
        return other

    @property
    def mean(self) -> Floats:
        return self.weights @ self.means

    def moments(self, form: Floats) -> tuple[float, float]:
        """The mean and variance of form·state, over all regimes."""
        means, variances = self.means @ form, self.covariances @ form @ form
        mean = self.weights @ means
        return float(mean), float(self.weights @ (variances + (means - mean) ** 2))

    def covariance(self, first: Floats, second: Floats) -> float:
        """Of first·state and second·state, over all regimes."""
        apart = self.means - self.mean
        within = self.covariances @ first @ second
        return float(self.weights @ (within + (apart @ first) * (apart @ second)))

    def predict(self, motion: Motion, scales: Floats) -> None:
        """Let time pass. `scales` are what the noise in each moving entry is relative to."""
        self._mix(motion.switching)
        moving, covariances = slice(len(scales)), self.covariances
        self.means[:, moving] = (motion.transition @ self.means[:, moving, None])[:, :, 0]
        covariances[:, moving] = motion.transition @ covariances[:, moving]
        covariances[:, :, moving] = covariances[:, :, moving] @ motion.transition.mT
        covariances[:, moving, moving] += motion.noise * scales * scales[:, None]

    def widen(self, regime: int | slice, step: Floats) -> None:
        """Let a regime, or several, allow for a step of about this size in the moving part."""
        self.covariances[regime, :MOVING, :MOVING] += step * step[:, None]

    def correct(self, equation: Equation) -> None:
        """The Kalman update in each regime, and Bayes's rule between them."""
        forms, values, added, removed = equation
        leverage = (self.covariances @ forms[:, :, None])[:, :, 0]
        spread = np.maximum(np.vecdot(forms, leverage), 0)
        errors, variances = values - np.vecdot(forms, self.means), spread + added + removed
        # The noise was set from the prediction, or small counts would bias the level low. But a
        # regime that takes the error for a real change must take on that change's noise too.
        variances += spread / variances * np.abs(errors)
        gains = leverage / variances[:, None]
        self.means += gains * errors[:, None]
        self.covariances -= gains[:, :, None] @ leverage[:, None]

        fit = _log_likelihood(errors, added + spread / 2, removed + spread / 2)
        self.weights = self.weights * np.exp(fit - fit.max()) + 1e-200
        self.weights /= self.weights.sum()

    def favour(self, regime: int, factor: float) -> None:
        """Raise the odds on a regime, for a reason that the filters do not see."""
        if factor != 1:
            weights = self.weights.copy()
            weights[regime] *= factor
            self.weights = weights / weights.sum()

    def assign(self, slot: int, form: Floats) -> None:
        """Make a slot hold form·state."""
        self.means[:, slot] = self.means @ form
        self.covariances[:, slot] = form @ self.covariances
        self.covariances[:, :, slot] = self.covariances @ form

    def transform(self, change: Floats) -> None:
        """Replace the state by change·state."""
        self.means = self.means @ change.T
        self.covariances = change @ self.covariances @ change.T

    def _mix(self, switching: Floats) -> None:
        """Start each regime's filter from the blend of those that it may have come from."""
        flows, shape = switching.T * self.weights, self.covariances.shape
        self.weights = flows.sum(axis=1)
        origins = flows / self.weights[:, None]
        blends = origins @ self.means
        apart = self.means - blends[:, None]
        self.covariances = (origins @ self.covariances.reshape(len(origins), -1)).reshape(shape)
        self.covariances += (apart * origins[:, :, None]).mT @ apart
        self.means = blends


def _log_likelihood(errors: Floats, added: Floats, removed: Floats) -> Floats:
    """Of a difference between two Poisson counts with these means, by the saddle point.

    For large counts this is the normal density. For small ones it keeps their skew and their
    tails, so a slow trickle of joins is seen for what it is, and one stray ACK is no jump.
    """
    difference, both = errors + added - removed, 2 * np.sqrt(added * removed)
    spread = np.hypot(difference, both)
    tilt = np.arcsinh(difference / both) - np.log(added / removed) / 2
    fit: Floats = spread - added - removed - tilt * difference - np.log(spread + 1 / math.tau) / 2
    return fit
