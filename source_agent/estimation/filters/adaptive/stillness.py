"""Favours standing still when ACKs are scarce and nobody joins.

At an ACK or two a second, the counts of a first lap cannot rule out a slow drift, and the filters
would go on forgetting what they have heard. But audiences that drift have newcomers, and ages
show those at once. A group without any is taken for still, until its counts say otherwise.
"""

import math

from source_agent.estimation.evidence.observation import Observation

OLDEST_NEWCOMER = 300.0
"""Seconds, but no more than half of the time that the group has been watched."""
ENOUGH_ACKS = 40
SCARCE = 5.0
"""ACKs a second. Far above this the counts speak for themselves."""
PATIENCE = 40.0
"""Seconds in which the odds on stillness grow by a factor of e."""


class Stillness:
    def __init__(self) -> None:
        self._watched = 0.0
        self._old_acks = 0
        self._rate = 0.0

    def favour(self, observation: Observation, seconds: float) -> float:
        """The factor by which these `seconds` raise the odds that the group stands still."""
        answers = observation.answers
        self._watched += seconds
        self._rate += min(1.0, seconds / 20) * (answers.count / seconds - self._rate)
        if observation.recall.complete:
            return 1.0
        newcomer = answers.count and answers.ages.min() < min(self._watched / 2, OLDEST_NEWCOMER)
        self._old_acks = 0 if newcomer else self._old_acks + answers.count
        if self._old_acks < ENOUGH_ACKS:
            return 1.0
        return math.exp(min(seconds / PATIENCE, 1.0) / (1 + (self._rate / SCARCE) ** 4))
