"""Two schemes in which the first reply silences the rest.

Timers follow F(z) = (exp(λz/T) − 1) / (exp(λ) − 1) on [0, T]. The first fires at m, and it takes
a delay c for that news to reach the others, so all timers up to m + c fire too.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from headcount.lab.audience import MAX_MEMBERS, Audience
from headcount.lab.baselines.common import BaselineRun, Conditions, run_rounds, smooth

# A mean of this many polls is as steady as a moving average with α = 0.8.
POOLED_POLLS = 9


class Feedback(NamedTuple):
    replies: int  # Y
    first: float  # F(m)
    last: float  # F(m + c)


def nonnenmacher_biersack(
    audience: Audience, conditions: Conditions, rng: np.random.Generator
) -> BaselineRun:
    """Replies are multicast. N ≈ Y(1 − F(m)) / (F(m + c) − F(m)), in a moving average."""
    latest, average = float(MAX_MEMBERS), math.nan
    delay = conditions.round_trip / 2 / conditions.interval

    def poll(members: int, aim: float) -> tuple[float, int]:
        nonlocal latest, average
        replies, first, last = _race(members, latest, aim, delay, rng)
        latest = replies * (1 - first) / (last - first)
        average = smooth(average, latest)
        return average, replies

    return run_rounds(audience, conditions, rng, poll)


def liu_nonnenmacher(
    audience: Audience, conditions: Conditions, rng: np.random.Generator
) -> BaselineRun:
    """Replies go to the source, which then calls the rest off. N by maximum likelihood.

    With q = F(m + c), Y timers fired and N − Y did not, so the likelihood of N is in proportion to
    (1 − q)^(N − Y) N! / (N − Y)!. It peaks at Y / q, and over several polls near ΣY / Σq.
    """
    latest = float(MAX_MEMBERS)
    polls: deque[Feedback] = deque(maxlen=POOLED_POLLS)
    delay = conditions.round_trip / conditions.interval

    def poll(members: int, aim: float) -> tuple[float, int]:
        nonlocal latest
        heard = _race(members, latest, aim, delay, rng)
        latest = heard.replies / heard.last
        polls.append(heard)
        return sum(past.replies for past in polls) / sum(past.last for past in polls), heard.replies

    return run_rounds(audience, conditions, rng, poll)


def _race(
    members: int, expected: float, aim: float, delay: float, rng: np.random.Generator
) -> Feedback:
    """One poll, with timers tuned to draw `aim` replies from the `expected` number of members.

    `delay` is c as a share of the interval, which is the longest that T can be.
    """
    if not members:
        return Feedback(0, 0.0, 1.0)
    steepness = 1.1 * math.log(max(expected, 1)) + 0.8  # λ, as Nonnenmacher and Biersack set it
    scale = math.expm1(steepness)
    # T is chosen through exp(λc/T), which is about the mean number of replies.
    growth = max(aim / (1 + expected / scale), math.exp(steepness * min(delay, 1)), 2)
    first = rng.beta(1, members)
    last = 1.0 if aim >= expected > 0 else min((growth * (1 + first * scale) - 1) / scale, 1.0)
    return Feedback(1 + int(rng.binomial(members - 1, (last - first) / (1 - first))), first, last)
