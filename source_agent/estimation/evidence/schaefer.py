"""Schaefer's (1972) Kalman filter for a probability that drifts.

Model: P ← P + w with Var w = Q, seen as y successes in n trials, so y = nP + v. The variance of
v is n(E[P] − E[P²]), and at most n/4. By his bounding theorem, variances that are assumed too
large give a computed variance that is no smaller than the true one.
"""

from dataclasses import dataclass

WORST_VARIANCE = 0.25
"""No probability, and no single trial, has a larger variance."""


@dataclass
class Schaefer:
    mean: float
    variance: float = WORST_VARIANCE

    def predict(self, drift_variance: float) -> None:
        self.variance = min(WORST_VARIANCE, self.variance + drift_variance)

    def correct(self, successes: float, trials: float, trial_variance: float) -> None:
        """Take in a batch of trials. `trial_variance` is R/n, that is E[P] − E[P²]."""
        if trials:
            spread = trials * self.variance + trial_variance
            gain = trials * self.variance / spread if spread else 1.0
            self.mean += gain * (successes / trials - self.mean)
            self.variance *= 1 - gain
