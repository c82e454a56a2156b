"""The ways in which an audience can move, from standing still to jumping.

In each regime the level takes a random walk and follows a slope, which itself wanders and fades.
All noise is relative to the level and all rates are per second, so one table serves any size of
group, any p and any S.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from source_agent.estimation.sample import Floats


class Regime(NamedTuple):
    level_noise: float
    """The level's standard deviation after one second."""
    slope_noise: float
    """The slope's."""
    slope_memory: float
    """Seconds in which a slope fades by a factor of e."""
    stay: float
    """Mean seconds until the regime gives way to another, mostly a neighbour in the table."""
    jump_rate: float
    """Jumps per second."""


REGIMES = (
    Regime(0, 0, 10, 20_000, 1e-5),
    Regime(0, 3e-7, 1000, 20_000, 1e-5),
    Regime(1e-4, 5e-6, 500, 2000, 1e-5),
    Regime(5e-4, 5e-5, 100, 500, 1e-4),
    Regime(3e-3, 5e-4, 33, 100, 1e-3),
    Regime(2e-2, 5e-3, 10, 20, 2e-3),
)
JUMP_SIZE = 0.5
"""A jump is one more regime, which lasts a round. This is its standard deviation."""
FAR_SWITCH = 0.1
"""How much less likely a switch is for each place that it skips in the table."""
JUMP_AGAIN = 0.2

COUNT = len(REGIMES) + 1
STARTING_WEIGHTS = np.append(np.full(len(REGIMES), 1 / len(REGIMES)), 0.0)


class Step(NamedTuple):
    """What a stretch of time does to (level, slope), in each regime."""

    switching: Floats
    """The chance of going from the row's regime to the column's."""
    transition: Floats
    noise: Floats
    """Covariance gained, over the level squared."""


@lru_cache(maxsize=64)
def step(seconds: float) -> Step:
    level_noise, slope_noise, memory, stay, jump_rate = np.array(REGIMES).T
    fade = np.exp(-seconds / memory)
    reach = -memory * np.expm1(-seconds / memory)
    spread = -memory * np.expm1(-2 * seconds / memory) / 2

    transition = np.zeros((COUNT, 2, 2))
    transition[:, 0, 0] = 1
    transition[:-1, 0, 1], transition[:-1, 1, 1] = reach, fade

    # The slope is an Ornstein-Uhlenbeck process, and the level gains its integral.
    noise = np.zeros((COUNT, 2, 2))
    integrated = memory**2 * np.maximum(seconds - 2 * reach + spread, 0)
    noise[:-1, 0, 0] = level_noise**2 * seconds + slope_noise**2 * integrated
    noise[:-1, 0, 1] = noise[:-1, 1, 0] = slope_noise**2 * reach**2 / 2
    noise[:-1, 1, 1] = slope_noise**2 * spread
    noise[-1, 0, 0] = JUMP_SIZE**2
    return Step(
        _switching(-np.expm1(-seconds / stay), -np.expm1(-seconds * jump_rate)), transition, noise
    )


def _switching(leaves: Floats, jumps: Floats) -> Floats:
    places = np.arange(len(REGIMES))
    nearness = FAR_SWITCH ** np.abs(places[:, None] - places) * (places[:, None] != places)
    moves = np.diag(1 - leaves) + leaves[:, None] * nearness / nearness.sum(axis=1, keepdims=True)
    after_jump = np.append(STARTING_WEIGHTS[:-1] * (1 - JUMP_AGAIN), JUMP_AGAIN)
    return np.vstack([np.column_stack([moves * (1 - jumps[:, None]), jumps]), after_jump])
