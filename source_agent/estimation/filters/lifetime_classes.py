"""Fits classes of exponential lifetimes to the ages in the ACKs.

In a steady group the ages are a mixture of the classes' own exponentials, each weighted by its
share of the members. Expectation-maximisation finds the mixture.
"""

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.ages import AgeProfile
from source_agent.estimation.evidence.sample import Floats

SHORTEST_LIFETIME = 1e-3


def fit_classes(profile: AgeProfile) -> tuple[Floats, Floats]:
    """Each class's share of the members, and its mean lifetime in seconds."""
    if not profile.mean_age:
        return np.ones(1), np.full(1, SHORTEST_LIFETIME)
    used = profile.counts > 0
    counts, ages = profile.counts[used], profile.sums[used] / profile.counts[used]
    lifetimes = np.array(tuning.STARTING_LIFETIMES) * profile.mean_age
    shares = np.full(len(lifetimes), 1 / len(lifetimes))
    for _ in range(tuning.FITTING_STEPS):
        log_density = np.log(shares / lifetimes) - ages[:, None] / lifetimes
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        owned = density * (counts / density.sum(axis=1))[:, None]
        sizes = owned.sum(axis=0) + 1e-12
        shares, lifetimes = sizes / sizes.sum(), np.maximum(ages @ owned / sizes, SHORTEST_LIFETIME)
    return shares, lifetimes
