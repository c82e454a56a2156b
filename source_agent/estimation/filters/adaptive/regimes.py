"""The ways in which an audience can move, from standing still to jumping.

A regime is a cause and a pace. All noise is relative and all rates are per second, so one table
serves any size of group, any p and any S.
"""

from enum import Enum, auto

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.tuning import Pace


class Cause(Enum):
    NOTHING = auto()
    JOINS = auto()
    LEAVES = auto()
    TURNOVER = auto()
    """Joins and leaves change together, as in a rolling restart, and the level stays."""


CALMEST, WILDEST = tuning.CALMEST, tuning.WILDEST
STILL, SETTLING, RESTARTING, JUMP = tuning.STILL, tuning.SETTLING, tuning.RESTARTING, tuning.JUMP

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
CALM_WEIGHTS = np.array([(p not in (JUMP, STILL)) * tuning.AFTER_JUMP**p.rung for _, p in REGIMES])
CALM_WEIGHTS /= CALM_WEIGHTS.sum()
LIVELY = np.array([tuning.LIVELY_RUNGS[pace.rung] if pace.stay else 1 for _, pace in REGIMES])
"""How much a few seconds matter in each regime."""


def switching(seconds: float) -> Floats:
    """The chance of going from the row's regime to the column's in this time."""
    *_, stays, jump_rates, rungs = np.array([pace for _, pace in _LASTING]).T
    causes = np.array([cause.value for cause, _ in _LASTING])
    nearness = tuning.FAR_SWITCH ** np.maximum(abs(rungs[:, None] - rungs), 1)
    nearness *= np.where(causes[:, None] == causes, 1, tuning.OTHER_CAUSE)
    np.fill_diagonal(nearness, 0)
    nearness[:, _SETTLING] = 0
    nearness[_SETTLING] = nearness[STANDING]
    nearness[_SETTLING, STANDING] = nearness[STANDING].sum() * (STILL.stay / SETTLING.stay - 1)
    leaves, jumps = -np.expm1(-seconds / stays), -np.expm1(-seconds * jump_rates)
    moves = np.diag(1 - leaves) + leaves[:, None] * nearness / nearness.sum(axis=1, keepdims=True)
    before = np.column_stack([moves * (1 - jumps[:, None]), jumps / 2, jumps / 2])
    after = CALM_WEIGHTS * (1 - tuning.JUMP_AGAIN)
    after[[*JUMPS.values()]] = tuning.JUMP_AGAIN / 2
    return np.vstack([before, after, after])
