"""How surprising a count is, as a log-likelihood ratio.

For large counts a deviance is z²/2, so 4.5 means three standard deviations. Unlike z it stays
right for the counts of 0, 1 and 2 that small groups and small budgets give.
"""

from math import log

Z_95 = 1.96
"""Standard deviations to either end of a 95% interval."""


def poisson_deviance(count: float, expected: float) -> float:
    return _weighted_log(count, expected) - count + expected


def binomial_deviance(successes: float, trials: float, probability: float) -> float:
    failures = _weighted_log(trials - successes, trials * (1 - probability))
    return _weighted_log(successes, trials * probability) + failures


def _weighted_log(count: float, expected: float) -> float:
    return count * log(count / expected) if count > 0 else 0.0
