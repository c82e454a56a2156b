"""Two schemes in which the source names a reply probability."""

import math

import numpy as np

from headcount.lab.audience import MAX_MEMBERS, Audience, Counts
from headcount.lab.baselines.common import BaselineRun, Conditions, run_rounds, smooth

KEY_BITS = 16
MAX_SERIES = 1000


def bolot_turletti_wakeman(
    audience: Audience, conditions: Conditions, rng: np.random.Generator
) -> BaselineRun:
    """Double the reply probability from 2⁻¹⁶ until someone answers, and note the step.

    N ≈ exp((16.25 − E[First]) / 1.4). A series of steps costs one or two ACKs, so many run side
    by side to spend the allowance. Each is granted the time to finish within its round.
    """
    mean_first, cost = math.nan, math.nan

    def poll(members: int, aim: float) -> tuple[float, int]:
        nonlocal mean_first, cost
        if not members:
            return 0.0, 0
        series = 1 if math.isnan(cost) else min(max(round(aim / cost), 1), MAX_SERIES)
        first, replies = _probe(members, series, rng)
        mean_first, cost = smooth(mean_first, first.mean()), smooth(cost, replies.mean())
        return math.exp((16.25 - mean_first) / 1.4), int(replies.sum())

    return run_rounds(audience, conditions, rng, poll)


def _probe(members: int, series: int, rng: np.random.Generator) -> tuple[Counts, Counts]:
    """For each series, the step (from 1) that drew the first replies, and how many it drew."""
    least_key = rng.beta(1, members, series)
    doublings = np.ceil(np.log2(least_key.clip(2.0**-KEY_BITS))).astype(np.int64)
    reach = 2.0**doublings
    others = rng.binomial(members - 1, ((reach - least_key) / (1 - least_key)).clip(0, 1))
    return doublings + KEY_BITS + 1, 1 + others


def friedman_towsley(
    audience: Audience, conditions: Conditions, rng: np.random.Generator
) -> BaselineRun:
    """Take each round's Y replies as binomial (N, p), so that N ≈ Y / p.

    The next p is set from the upper end of the interval for N, which bounds the feedback.
    """
    most = float(MAX_MEMBERS)
    found = False

    def poll(members: int, aim: float) -> tuple[float, int]:
        nonlocal most, found
        p = min(aim / most, 1.0)
        replies = int(rng.binomial(members, p))
        # A silent round says little, so the bound falls by a limited factor.
        most = max((replies + math.sqrt(replies * (1 - p)) + 0.5) / p, most / 16, 1)
        found = found or replies > 0 or p == 1
        return replies / p if found else math.nan, replies

    return run_rounds(audience, conditions, rng, poll)
