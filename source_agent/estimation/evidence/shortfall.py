"""Notices a round that brought far too few ACKs.

Either members left or packets were lost, and one round cannot tell which. Asking the same slice
again can: members who left stay silent.
"""

from source_agent.estimation.evidence.deviance import poisson_deviance
from source_agent.estimation.evidence.observation import Estimate, Observation
from source_agent.estimation.evidence.proportion import Proportion

SHORT = 7.0
"""The deviance of a shortfall. Chance gives one round in ten thousand that much."""
DRIFT = 1e-5
BURST_MEMORY = 3600
"""Rounds for which a path that lost a burst is expected to lose another."""


class Shortfalls:
    def __init__(self) -> None:
        self._returning = Proportion(DRIFT)
        self._wary_rounds = 0

    @property
    def expects_bursts(self) -> bool:
        return self._wary_rounds > 0

    def note_burst(self) -> None:
        self._wary_rounds = BURST_MEMORY

    def is_short(self, observation: Observation, expected: Estimate) -> bool:
        """Whether too few came in all, or too few of those who answered a lap ago."""
        count, p = observation.answers.count, observation.probability
        due = p * expected.mean
        if count < due:
            own_doubt = 1 + p**2 * expected.variance / due
            if poisson_deviance(count, due) > SHORT * own_doubt:
                return True
        back, before, usual = observation.returned, len(observation.recall.offsets), self._returning
        return back < before * usual.mean and usual.surprise(back, before) > SHORT

    def accept(self, observation: Observation) -> None:
        """Learn what is normal from a round that stands."""
        before = len(observation.recall.offsets)
        self._returning.observe(observation.returned, before, observation.time)
        self._wary_rounds -= observation.rounds
