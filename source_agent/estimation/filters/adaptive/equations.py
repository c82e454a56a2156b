"""What a round says about the state, and what the state says about the count.

m is the level, and p the share of the ring that was asked. Stretch k of the last lap has a width
Wₖ, a count Yₖ, and a level aₖ at the time. βₖ is the chance that a member heard then would be heard
now. All sizes are of the members whose ACKs arrive.
"""

from typing import NamedTuple

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.filters.adaptive.bank import Bank, Equation
from source_agent.estimation.filters.adaptive.motion import LEVEL, RECENT, TURNOVER


class Overlap(NamedTuple):
    """For each stretch, the share of the ring that it has in common with a slice, and its count
    there: wₖ and y′ₖ.
    """

    widths: Floats
    counts: Floats


def count_equation(
    states: Floats, count: int, p: float, overlap: Overlap, returns: Floats
) -> Equation:
    """y − Σ βₖy′ₖ = pm − Σ βₖwₖaₖ. Those who were there a lap ago are known, and drop out.

    The noise is that of who left, and of who came. With no lap behind, it is plain y = pm.
    """
    forms = -returns * overlap.widths
    forms[:, LEVEL] = p
    leavers = (returns * (1 - returns)) @ overlap.counts
    newcomers = np.maximum(np.vecdot(forms, states), 0)
    value = count - returns @ overlap.counts
    return Equation(forms, value, newcomers + tuning.LEAST_ADDED, leavers + tuning.LEAST_REMOVED)


def youth(ages: Floats) -> float:
    """z = 2 Σ exp(−age/τ): a count of recent joiners, whose variance is its mean."""
    return 2 * float(np.exp(ages / -tuning.YOUTH).sum())


def youth_equation(states: Floats, z: float, p: float, state: Floats, lap: float) -> Equation:
    """z = 2pτ(hm + r). It shows a change in the joins long before the count does.

    In a `lap` of few seconds the same joiners are heard several times, so each says less. And
    where most members are young, as in a crowd's wake, z has the same noise as the count.
    """
    forms, level = np.zeros_like(states), max(state[LEVEL], 1)
    young = 2 * tuning.YOUTH * (state[RECENT] / level + state[TURNOVER])
    worth = lap / (lap + tuning.YOUTH) * min(1.0, max(tuning.LEAST_YOUTH_WORTH, 1 - young))
    forms[:, RECENT] = worth * 2 * p * tuning.YOUTH
    forms[:, TURNOVER] = worth * 2 * p * tuning.YOUTH * level
    expected = np.maximum(np.vecdot(forms, states), 0)
    return Equation(forms, worth * z, expected + worth * tuning.LEAST_ADDED, tuning.LEAST_REMOVED)


def present_size(bank: Bank, lap: Overlap, returns: Floats, delivery: float) -> tuple[float, float]:
    """N̂ = m + Σ βₖ(Yₖ − Wₖaₖ), and its variance: the level, plus the chance excess that is left.

    To the variance of that sum comes that of the members whom nobody has seen yet.
    """
    state = np.maximum(bank.mean, 0)
    form = -returns * lap.widths
    form[LEVEL] = 1
    mean, variance = bank.moments(form)
    unseen = state[LEVEL] * delivery - (returns**2 * lap.widths) @ state
    return mean + float(returns @ lap.counts), tuning.LEVEL_CAUTION * variance + max(
        0.0, float(unseen)
    )
