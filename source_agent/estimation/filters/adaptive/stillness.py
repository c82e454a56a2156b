"""Favours standing still when ACKs are scarce and nobody joins.

At an ACK or two a second, the counts of a first lap cannot rule out a slow drift, and the filters
would go on forgetting what they have heard. But audiences that drift have newcomers, and ages
show those at once. A group without any is taken for still, until its counts say otherwise.
"""

import math

from source_agent.estimation import tuning
from source_agent.estimation.filters.adaptive.counts import Counts


class Stillness:
    def __init__(self) -> None:
        self._watched = 0.0
        self._old_acks = 0
        self._rate = 0.0

    def favour(self, counts: Counts, seconds: float) -> float:
        """The factor by which these `seconds` raise the odds that the group stands still."""
        self._watched += seconds
        self._rate += min(1.0, seconds / tuning.RECENT_MEMORY) * (
            counts.heard / seconds - self._rate
        )
        if counts.complete:
            return 1.0
        newcomer = counts.youngest < min(self._watched / 2, tuning.OLDEST_NEWCOMER)
        self._old_acks = 0 if newcomer else self._old_acks + counts.heard
        if self._old_acks < tuning.STILL_ACKS:
            return 1.0
        return math.exp(
            min(seconds / tuning.STILL_PATIENCE, 1.0) / (1 + (self._rate / tuning.SCARCE_ACKS) ** 4)
        )
