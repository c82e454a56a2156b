"""The cohorts model: the group is everyone who was heard, less those who have left since.

Assumes a young slice in every round, so that each member has been heard: on its last turn, or as
it joined. A member who was heard t seconds ago has stayed with the chance exp(−ht), by the
lifetimes. X is how many more than that have left (leaving.py). Then

    N̂ = Σ swept exp(−ht) / d  +  Σ newcomers exp(−ht)  +  unheard newcomers  −  X.

So it lacks the level's error of who has joined since their turn, and has only that of who has left.

Some newcomers are silent: those outside a narrowed slice, receivers of the first release, and
those whose packets are lost. The sweep finds them later, which measures their share, and the
newcomers who were heard stand in for them meanwhile.
"""

from source_agent.estimation import tuning
from source_agent.estimation.evidence.observation import Mode, Observation
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.models.cohorts.count import Count
from source_agent.estimation.models.interface import Model, Opinion
from source_agent.estimation.verdict import Kind, Verdict

MAX_MEMBERS, LEAST_P = 300_000, 2e-4
"""Past either, no young slice is read. That caps the members and rounds that are kept for it."""


class Cohorts(Model):
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._count: Count | None = None
        self._time = 0.0
        self._abstains = False

    @property
    def wants_young(self) -> bool:
        ledger = self._evidence.ledger
        p = ledger.last.answers.slice.probability if ledger.last else 1.0
        fits = ledger.size <= MAX_MEMBERS and p >= LEAST_P
        least = tuning.YOUNG_DELIVERY_KEPT if self._count else tuning.YOUNG_DELIVERY
        return fits and self._evidence.delivery.ratio >= least

    def predict(self, time: float) -> None:
        self._time = time

    def correct(self, observation: Observation, verdict: Verdict) -> None:
        self._abstains = verdict.ask_again and verdict.kind is Kind.EXIT
        sampled = observation.mode is Mode.SAMPLED
        remembered = observation.recall.continues and observation.recall.room
        if sampled and remembered and observation.sample.young:
            self._count = self._count or Count(self._evidence, observation.sample.time)
            self._count.observe(observation, verdict)
        else:
            self._count = None

    def opinion(self) -> Opinion | None:
        return self._count.opinion(self._time) if self._count and not self._abstains else None
