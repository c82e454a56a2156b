"""Holds the ACK load to the budget, in three layers.

Between rounds, a regulator steers p. Within a round, a stop ends the replies when too many have
come. And the replies are so spaced that the stop is in time even if the group has just grown to
LARGEST_GROUP. None of this rests on the estimator, so the budget holds whichever one is chosen.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from protocol.messages import MAX_SHAPE
from source_agent.core.sharing import Sharing
from source_agent.estimation.evidence.deviance import poisson_deviance

LARGEST_GROUP = 10_000_000
MAX_RISE = 6.0
"""The factor by which p may rise in one round. It may fall by any."""
STOP_DELAY = 0.05
"""The round trip, in seconds, that the spacing of replies allows a stop."""
NEARLY_ALL = 0.95
SURPRISE = 4.5
LONG_SILENCE = 7.0
"""ACKs that were due in a run of silent rounds. No one round of a small target is a surprise."""
LEAST_YOUNG_LIMIT = 20


class Limits(NamedTuple):
    """The ACKs at which a round is stopped, and those at which its young slice alone is."""

    all: int
    young: float = math.inf


def limit_for(target: float) -> int:
    """So many ACKs that chance alone hardly ever brings them, if `target` are due."""
    return math.ceil(target + max(target / 2, 4 * math.sqrt(target)))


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


# Missing the budget is dear and moving p is cheap, so a round removes 95% of the error.
GAIN = regulator_gain(state_cost=1.0, control_cost=0.05)[0]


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
        self._least_count = 5.0 if shared else 0.0
        self._missed = 0.0
        self._count = 0.0
        self._width = 0.0

    @property
    def size(self) -> float | None:
        """The members whose ACKs would arrive, if all were asked."""
        return None if self.probing else self._count / self._width

    @property
    def limit(self) -> int:
        """The ACKs at which a round is stopped."""
        return limit_for(self.target)

    def steer(self, count: int, width: float, sharing: Sharing | None = None) -> None:
        """Choose p, after `count` ACKs came from a share `width` of the ring."""
        if width == self.probability == 1 and not (count or self.probing) and self._count < 0.01:
            # Nobody answered, as for some time, so there is nothing to steer.
            self.target = sharing.target(0) if sharing else self.target
            return
        due = self._responders() * width if self._width else 0.0
        self._missed = 0.0 if count or self._count < 1 else self._missed + due
        if due and (poisson_deviance(count, due) > SURPRISE or self._missed > LONG_SILENCE):
            self._count = self._width = 0.0
        # A round that asked everyone needs no help from those before it, where every ACK is dear.
        memory = 0.5 if sharing and width == 1 else min(0.98, max(0.8, 1 - self.target / 300))
        self._count = memory * self._count + count
        self._width = memory * self._width + width
        if self._count >= min(20, max(self.target / 2, self._least_count)) or width == 1:
            self.probing = False
        if sharing:
            self.target = sharing.target(self.size)

        state = math.log(self._responders() * self.probability / self.target)
        probability = self.probability * min(MAX_RISE, math.exp(GAIN * state))
        # Asking everyone is exact, which is worth a few percent over the budget.
        self.probability = 1.0 if probability > NEARLY_ALL else probability

    def back_off(self, arrivals: int) -> None:
        """Lower p, if need be, after a round whose ACKs could not be used."""
        self.probability *= min(1.0, self.limit / max(arrivals, 1))

    def shape(self, window: float) -> float:
        return shape_for(self.probability, self.target, window)

    def _responders(self) -> float:
        # A quarter of an ACK stands in for none: silence shows only that the group is small.
        return max(self._count, 0.25) / self._width


@lru_cache(maxsize=16)
def _shape(excess: float) -> float:
    shape = max(0.0, math.log(excess))
    for _ in range(4):
        shape = math.log1p(excess * shape)
    return round(min(shape, MAX_SHAPE), 3)
