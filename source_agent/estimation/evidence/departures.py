"""Whether members have been seen to leave, as opposed to their packets being lost.

A member who was heard a lap ago and is silent now has left or was lost. Loss alone also gives as
many who were silent then and are heard now, so the leavers are the difference. Where the ledger
has no lap to compare with, the members who were there at some earlier time are counted again.
"""

import math

from source_agent.estimation.evidence.delivery import Delivery, Trials
from source_agent.estimation.evidence.observation import Observation

MEMORY = 600.0
SURE = 4.0
"""Standard deviations."""
LASTING_ROUNDS = 6
COHORT_ACKS = 3000


class Departures:
    def __init__(self) -> None:
        self._left = 0.0
        self._rounds = 0
        self._time = 0.0
        self._cohort_at: float | None = None
        self._first: tuple[float, float] | None = None
        self._count = self._exposure = 0.0
        self._shrank = False

    @property
    def seen(self) -> bool:
        return self._shrank or self._rounds >= LASTING_ROUNDS

    def observe(self, observation: Observation, lap: Trials, delivery: Delivery) -> None:
        fade, self._time = math.exp((self._time - observation.time) / MEMORY), observation.time
        self._left = fade * self._left + lap.gone - lap.missed
        size = (observation.answers.count + 1) / observation.probability
        silent = size * (1 - delivery.ratio)
        # Loss that has just begun silences that many for good. Once past them, less will do.
        bar = 0.5 * silent if self.seen else silent + SURE * math.sqrt(silent + 0.1)
        clear = self._left > bar + 1 / math.e
        self._rounds = (
            self._rounds + observation.rounds if clear and (self.seen or not delivery.unsure) else 0
        )
        if observation.recall.complete:
            self._cohort_at, self._shrank = None, self._shrank and self._rounds < LASTING_ROUNDS
        else:
            self._follow_cohort(observation, delivery)

    def _follow_cohort(self, observation: Observation, delivery: Delivery) -> None:
        if self._cohort_at is None or delivery.unsure:
            self._cohort_at, self._first = observation.time, None
            self._count = self._exposure = 0.0
        old = observation.answers.ages >= observation.time - self._cohort_at
        self._count += int(old.sum())
        self._exposure += observation.probability
        size = self._count / self._exposure
        variance = (self._count + 1) / self._exposure**2
        variance += delivery.variance * (size / delivery.ratio) ** 2
        if self._first and self._first[0] - size > SURE * math.sqrt(self._first[1] + variance):
            self._shrank, self._cohort_at = True, None
        elif self._count >= COHORT_ACKS or (
            self._count and observation.time - self._cohort_at > 60
        ):
            if self._first is None:
                self._first = size, variance
                self._count = self._exposure = 0.0
            elif self._count >= COHORT_ACKS:
                self._count, self._exposure = self._count / 2, self._exposure / 2
