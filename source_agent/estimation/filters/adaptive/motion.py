"""How the state moves in each regime.

The state's moving part is five numbers:

    LEVEL     m   the mean size, about which chance joins and leaves scatter the group
    INFLOW    u   what more joins than usual, or fewer, add to the level in a second
    OUTFLOW   v   what fewer leaves than usual, or more, add to it
    RECENT    r   the inflow, averaged over the last τ seconds: r′ = (u − r) / τ
    TURNOVER  h   the share of members that is replaced in a second, to no effect on the level

So m′ = u + v. Both slopes fade, and noise drives them. The two are kept apart because only joins
show in the ages of those who answer.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.filters.adaptive.regimes import REGIMES, Cause, switching

LEVEL, INFLOW, OUTFLOW, RECENT, TURNOVER = range(5)
MOVING = 5
HALVINGS = 20

_UNIT = np.eye(MOVING)
STEP_BY = {Cause.JOINS: _UNIT[LEVEL] + _UNIT[RECENT] / tuning.YOUTH, Cause.LEAVES: _UNIT[LEVEL]}
"""What it does to the state when the level steps up by one."""
SLOPE_BY = {Cause.JOINS: INFLOW, Cause.LEAVES: OUTFLOW}


class Motion(NamedTuple):
    """What a stretch of time does. The first index is the regime."""

    switching: Floats
    transition: Floats
    noise: Floats
    """The covariance gained, with the level and the turnover each taken as 1."""


@lru_cache(maxsize=256)
def motion(seconds: float) -> Motion:
    """Solves the differential equations for an instant, and doubles that until it is `seconds`."""
    instant = seconds / 2**HALVINGS
    transition, noise = _UNIT + instant * _RATES, instant * _DIFFUSION
    for _ in range(HALVINGS):
        transition, noise = transition @ transition, transition @ noise @ transition.mT + noise
    return Motion(switching(seconds), transition, noise + _JUMPS)


def _equations() -> tuple[Floats, Floats, Floats]:
    """For each regime: A in x′ = Ax + w, the variance of w in a second, and that of its jump."""
    rates, diffusion, jumps = np.zeros((3, len(REGIMES), MOVING, MOVING))
    rates[:, LEVEL, [INFLOW, OUTFLOW]] = 1
    rates[:, RECENT, [INFLOW, RECENT]] = 1 / tuning.YOUTH, -1 / tuning.YOUTH
    for i, (cause, pace) in enumerate(REGIMES):
        rates[i, [INFLOW, OUTFLOW], [INFLOW, OUTFLOW]] = -1 / pace.slope_memory
        diffusion[i, TURNOVER, TURNOVER] = pace.turnover_noise**2
        if cause in STEP_BY:
            step = np.outer(STEP_BY[cause], STEP_BY[cause])
            diffusion[i] += pace.level_noise**2 * step
            diffusion[i, SLOPE_BY[cause], SLOPE_BY[cause]] = pace.slope_noise**2
            jumps[i] = (not pace.stay) * tuning.JUMP_SIZE**2 * step
    return rates, diffusion, jumps


_RATES, _DIFFUSION, _JUMPS = _equations()
