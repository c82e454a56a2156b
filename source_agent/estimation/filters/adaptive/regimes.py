"""The ways in which an audience can move, from standing still to jumping.

A regime is a cause and a pace. All noise is relative and all rates are per second, so one table
serves any size of group, any p and any S.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from source_agent.estimation.evidence.sample import Floats


class Cause(Enum):
    NOTHING = auto()
    JOINS = auto()
    LEAVES = auto()
    TURNOVER = auto()
    """Joins and leaves change together, as in a rolling restart, and the level stays."""


class Pace(NamedTuple):
    level_noise: float
    """The level's standard deviation after one second."""
    slope_noise: float
    turnover_noise: float
    slope_memory: float
    """Seconds in which a slope fades by a factor of e."""
    stay: float
    """Mean seconds until the regime gives way to another. A jump has 0, and lasts a round."""
    jump_rate: float
    rung: int
    """A regime mostly gives way to one on a rung close by."""


CALMEST = Pace(1e-4, 1e-6, 1e-3, 2000, 10_000, 1e-5, rung=1)
WILDEST = Pace(2e-2, 1.5e-2, 1e-2, 25, 40, 2e-3, rung=5)
STILL = CALMEST._replace(level_noise=0, slope_noise=0, slope_memory=100, stay=100_000, rung=0)
SETTLING = STILL._replace(stay=2000)
"""Still, since a jump. The filters are blended by their means and variances, so if a jump could end
in STILL itself, the slight chance of one in each round would pass there for a steady wander."""
RESTARTING = WILDEST._replace(turnover_noise=0.3, slope_memory=100, stay=60, rung=2)
JUMP = Pace(0, 0, 0, slope_memory=3, stay=0, jump_rate=0, rung=0)

JUMP_SIZE = 0.5
"""A jump's standard deviation."""
JUMP_AGAIN = 0.15
AFTER_JUMP = 0.15
"""A jump mostly ends in calm: each rung is this much less likely to follow than the one below."""
FAR = 0.05
"""How much less likely a switch is for each rung that it crosses."""
OTHER_CAUSE = 0.5
"""How much less likely a switch is if it changes the cause."""

# Between the calmest pace and the wildest, each rung is the same factor from the last.
_LADDER = [
    Pace._make([*row, rung])
    for rung, row in enumerate(np.geomspace(CALMEST[:-1], WILDEST[:-1], WILDEST.rung), start=1)
]
_LASTING = [
    (Cause.NOTHING, STILL),
    (Cause.NOTHING, SETTLING),
    *((cause, pace) for cause in (Cause.JOINS, Cause.LEAVES) for pace in _LADDER),
    (Cause.TURNOVER, RESTARTING),
]
REGIMES = [*_LASTING, (Cause.JOINS, JUMP), (Cause.LEAVES, JUMP)]
JUMPS = {cause: i for i, (cause, pace) in enumerate(REGIMES) if pace is JUMP}
STANDING = REGIMES.index((Cause.NOTHING, STILL))
_SETTLING = REGIMES.index((Cause.NOTHING, SETTLING))
STARTING_WEIGHTS = np.array([float(pace not in (JUMP, SETTLING)) for _, pace in REGIMES])
STARTING_WEIGHTS = (STARTING_WEIGHTS + 1e-9) / STARTING_WEIGHTS.sum()
CALM_WEIGHTS = np.array([(p not in (JUMP, STILL)) * AFTER_JUMP**p.rung for _, p in REGIMES])
CALM_WEIGHTS /= CALM_WEIGHTS.sum()
LIVELY = np.array([(0, 0, 0.4, 1, 1, 1)[pace.rung] if pace.stay else 1 for _, pace in REGIMES])
"""How much a few seconds matter in each regime."""


def switching(seconds: float) -> Floats:
    """The chance of going from the row's regime to the column's in this time."""
    *_, stays, jump_rates, rungs = np.array([pace for _, pace in _LASTING]).T
    causes = np.array([cause.value for cause, _ in _LASTING])
    nearness = FAR ** np.maximum(abs(rungs[:, None] - rungs), 1)
    nearness *= np.where(causes[:, None] == causes, 1, OTHER_CAUSE)
    np.fill_diagonal(nearness, 0)
    nearness[:, _SETTLING] = 0
    nearness[_SETTLING] = nearness[STANDING]
    nearness[_SETTLING, STANDING] = nearness[STANDING].sum() * (STILL.stay / SETTLING.stay - 1)
    leaves, jumps = -np.expm1(-seconds / stays), -np.expm1(-seconds * jump_rates)
    moves = np.diag(1 - leaves) + leaves[:, None] * nearness / nearness.sum(axis=1, keepdims=True)
    before = np.column_stack([moves * (1 - jumps[:, None]), jumps / 2, jumps / 2])
    after = CALM_WEIGHTS * (1 - JUMP_AGAIN)
    after[[*JUMPS.values()]] = JUMP_AGAIN / 2
    return np.vstack([before, after, after])
