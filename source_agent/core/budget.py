"""Holds the ACK load to the budget, in three layers.

Between rounds, a regulator steers p. Within a round, a stop ends the replies when too many are
on their way. And the replies are so spaced that, on a short path, the stop is in time even if the
group has just grown to LARGEST_GROUP. None of this rests on the estimator, so the budget holds
whichever one is chosen.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from protocol.messages import MAX_SHAPE
from source_agent.core.sharing import Sharing
from source_agent.core.tuning import (
    CONTROL_COST,
    FORGOTTEN_ACKS,
    LARGEST_GROUP,
    LEAST_MEMORY,
    LEAST_PROBING_ACKS,
    LIMIT_DEVIATIONS,
    LIMIT_SHARE,
    MAX_RISE,
    MOST_MEMORY,
    NEARLY_ALL,
    PROBING_ACKS,
    REGULATOR_ACKS,
    SILENT_ACKS,
    STOP_DELAY,
    SURE_DEVIATIONS,
    SURE_FALL,
    SURPRISE,
    WHOLE_MEMORY,
)
from source_agent.estimation.evidence.deviance import poisson_deviance


class Limits(NamedTuple):
    """The ACKs at which a round is stopped, and those at which its young slice alone is."""

    all: float
    young: float = math.inf


@lru_cache(maxsize=16)
def limit_for(target: float) -> int:
    """So many ACKs that chance alone hardly ever brings them, if `target` are due."""
    return math.ceil(target + max(LIMIT_SHARE * target, LIMIT_DEVIATIONS * math.sqrt(target)))


@lru_cache(maxsize=64)
def shape_for(probability: float, target: float, window: float) -> float:
    """The least shape at which the largest group sends `target` ACKs before a stop bites.

    With shape k, replies begin at k / (exp(k) − 1) of the pace of an even spread.
    """
    return _shape(probability * LARGEST_GROUP * min(1.0, STOP_DELAY / window) / target)


def regulator_gain(
    state_cost: float, control_cost: float, transition: float = 1.0, steps: int = 50
) -> list[float]:
    """The gains L of the law u = L·x, first step first: Romera's equations (3.1) to (3.4).

    The system is x ← transition·x + u, and each step costs state_cost·x² + control_cost·u².
    """
    gains, cost_to_go = [], state_cost
    for _ in range(steps):
        gains.append(-cost_to_go * transition / (control_cost + cost_to_go))
        left = cost_to_go - cost_to_go**2 / (control_cost + cost_to_go)
        cost_to_go = state_cost + transition**2 * left
    return gains[::-1]


GAIN = regulator_gain(state_cost=1.0, control_cost=CONTROL_COST)[0]


class Regulator:
    """Steers the probability of a reply so that `target` ACKs arrive in a round.

    The state is log(expected ACKs / target), and the control is the change in log p. Expected
    ACKs are those that arrive, so with a delivery ratio d it settles on p/d. It starts where
    the largest group would just fill the budget, and probes upward from there.
    """

    def __init__(self, target: float, shared: bool = False) -> None:
        """A `shared` target may be tiny for now, and says nothing of the precision wanted."""
        self.probability = min(1.0, target / LARGEST_GROUP)
        self.probing = True
        """Whether p is still too low for the counts to say much."""
        self.target = target
        self._least_count = LEAST_PROBING_ACKS if shared else 0.0
        self._missed = 0.0
        self._count = 0.0
        self._width = 0.0

    @property
    def size(self) -> float | None:
        """The members whose ACKs would arrive, if all were asked."""
        return None if self.probing else self._count / self._width

    @property
    def least_size(self) -> float:
        """A size that the group surely has. The root of a Poisson count has a deviation of 1/2."""
        root = max(0.0, math.sqrt(self._count) - SURE_DEVIATIONS / 2)
        return root**2 / self._width if root else 0.0

    @property
    def limit(self) -> int:
        """The ACKs at which a round is stopped."""
        return limit_for(self.target)

    def steer(self, count: int, width: float, sharing: Sharing | None = None) -> None:
        """Choose p, after `count` ACKs came from a share `width` of the ring."""
        if (
            width == self.probability == 1
            and not (count or self.probing)
            and self._count < FORGOTTEN_ACKS
        ):
            # Nobody answered, as for some time, so there is nothing to steer.
            self.target = sharing.target(0) if sharing else self.target
            return
        due = self._responders() * width if self._width else 0.0
        self._missed = 0.0 if count or self._count < 1 else self._missed + due
        bar = SURPRISE if count > due else SURE_FALL
        if due and max(poisson_deviance(count, due), self._missed) > bar:
            self._count = self._width = 0.0
        memory = min(MOST_MEMORY, max(LEAST_MEMORY, 1 - self.target / REGULATOR_ACKS))
        if sharing and width == 1:
            memory = WHOLE_MEMORY
        self._count = memory * self._count + count
        self._width = memory * self._width + width
        if self._count >= min(PROBING_ACKS, max(self.target / 2, self._least_count)) or width == 1:
            self.probing = False
        if sharing:
            self.target = sharing.target(self.size)

        state = math.log(self._responders() * self.probability / self.target)
        probability = self.probability * min(MAX_RISE, math.exp(GAIN * state))
        self.probability = 1.0 if probability > NEARLY_ALL else probability

    def back_off(self, size: float) -> None:
        """Lower p, if need be, for so many members whose ACKs could not be used."""
        self.probability = min(self.probability, self.target / max(size, 1))

    def shape(self, window: float) -> float:
        return shape_for(self.probability, self.target, window)

    def _responders(self) -> float:
        return max(self._count, SILENT_ACKS) / self._width


@lru_cache(maxsize=16)
def _shape(excess: float) -> float:
    shape = max(0.0, math.log(excess))
    for _ in range(4):
        shape = math.log1p(excess * shape)
    return round(min(shape, MAX_SHAPE), 3)
