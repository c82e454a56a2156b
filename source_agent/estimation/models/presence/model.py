"""The presence model: the group is its members, each known by its phase.

Assumes that a member keeps its phase, so that it can be followed from turn to turn. Whoever
answered on its last turn was there. Each who did not has a belief b, its chance of being there
still (beliefs.py). Some have had a turn and were never heard, of whom the strangers who
were heard tell. So the last lap had

    heard + Σ b + unheard   members,   with the variance   Σ b(1 − b) + unheard.

In a group that is asked whole, that is the count (whole.py). In a sampled one it is half a lap
old, and the level's trend brings it up to date (sampled.py).

Only the beliefs can tell who has left from who was lost. So this model also hands the evidence its
trials of each link (arrivals.py), and the leavers that the lifetimes are learned from.
"""

from collections.abc import Mapping

import numpy as np

from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.ledger import Recall
from source_agent.estimation.evidence.lifetimes import Turnover
from source_agent.estimation.evidence.observation import Mode, Observation, Status
from source_agent.estimation.evidence.sample import Answers
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.members import Roll
from source_agent.estimation.models.interface import Model, Opinion
from source_agent.estimation.models.level import Level
from source_agent.estimation.models.presence.beliefs import Beliefs
from source_agent.estimation.models.presence.sampled import LastLap, sampled_opinion
from source_agent.estimation.models.presence.whole import WholeCount, count_whole
from source_agent.estimation.verdict import Kind, Verdict

MAX_FOLLOWED, MAX_FOLLOWED_A_ROUND = 100_000, 20_000
"""Past either, a group's members are not followed one by one."""


class Presence(Model):
    def __init__(self, evidence: Evidence, level: Level) -> None:
        self.turnover: Turnover | None = None
        """What the last round that stands showed."""
        self._evidence, self._level = evidence, level
        self._beliefs: Beliefs | None = None
        self._whole: WholeCount | None = None
        self._readings: tuple[float, ...] = ()
        self._time = self._counted_at = 0.0
        self._hazard = 0.0
        """The highest that the beliefs may rest on. Each is revised only on its turn."""
        self._abstains = False

    @property
    def settled(self) -> bool:
        """Whether a round with the same answers as the last would change nothing here."""
        return bool(self._beliefs and not self._beliefs.silent and not self._readings)

    @property
    def counted_silent(self) -> list[Status]:
        """Of a group that is asked whole: the silent members who are in the count."""
        return [member.status for member in self._whole.kept] if self._whole else []

    @property
    def believed(self) -> Mapping[str, float] | None:
        """The members whom the last lap did not hear, by label, if all are followed."""
        if not (self._beliefs and self._evidence.ledger.complete):
            return None
        # Those who were never heard are on the same links as those who are silent.
        silent = self._beliefs.by_label
        scale = 1 + self._beliefs.arrivals.unheard / max(1.0, sum(silent.values()))
        return {label: scale * members for label, members in silent.items()}

    def can_follow(self, answers: Answers, recall: Recall) -> bool:
        if max(answers.count, len(recall.offsets)) > MAX_FOLLOWED_A_ROUND or not recall.room:
            return False
        known = self._evidence.ledger.size + (len(self._beliefs.silent) if self._beliefs else 0)
        return answers.slice.width == RING or (recall.continues and known <= MAX_FOLLOWED)

    def roll(self) -> Roll | None:
        """None unless every member is followed, and has had a turn."""
        if not (self._beliefs and self._evidence.ledger.complete):
            return None
        heard, silent = self._evidence.ledger.phases(), self._beliefs.silent
        kept = set(self._whole.kept) if self._whole else {it for it in silent if it.counts}
        phases = np.concatenate([heard, np.array([it.phase for it in silent], np.int64)])
        beliefs = np.concatenate(
            [np.ones(len(heard)), [it in kept or it.undecided for it in silent]]
        )
        phases, first = np.unique(phases, return_index=True)
        return Roll(phases, beliefs[first])

    def predict(self, time: float) -> None:
        self._time = time

    def correct(self, observation: Observation, verdict: Verdict) -> None:
        whole, changes = observation.mode is Mode.WHOLE, observation.changes
        self._abstains = verdict.ask_again and verdict.kind is Kind.EXIT
        if not whole:
            self._whole = None
        if verdict.ask_again:
            self._readings += (observation.answers.count,) if whole else ()
            return
        self._counted_at, self._readings = observation.sample.time, ()
        if not changes or observation.mode is Mode.PROBING:
            self._beliefs = self.turnover = None
            return
        if not (self._beliefs and observation.recall.continues):
            self._beliefs = Beliefs(self._evidence, observation.sample.time)
        self.turnover = self._beliefs.observe(observation, changes, verdict)
        share, hazard = observation.answers.slice.probability, self._evidence.lifetimes.hazard
        self._hazard = hazard + (1 - share) * max(0.0, self._hazard - hazard)
        if whole:
            self._whole = count_whole(self._beliefs, observation, self._evidence)

    def opinion(self) -> Opinion | None:
        beliefs, evidence = self._beliefs, self._evidence
        if self._whole:
            opinion, waited = self._whole.opinion, self._time - self._counted_at
            changes = 2 * evidence.lifetimes.hazard * opinion.mean * waited
            readings = opinion.readings + self._readings
            return Opinion(opinion.mean, opinion.variance + changes, readings=readings)
        # On a clean path the level misses nobody, and has the fresher count.
        if self._abstains or evidence.delivery.ratio == 1 or not evidence.ledger.complete:
            return None
        if not (
            beliefs and beliefs.arrivals.laps >= tuning.FIRST_LAPS and (lap := self._level.lap())
        ):
            return None
        ledger = evidence.ledger
        members = ledger.size + sum(beliefs.by_label.values()) + beliefs.arrivals.unheard
        leaves = members * self._hazard * (self._time - ledger.oldest)
        # An error in the hazard moves every belief the same way, each by b(1 − b) for its log.
        moved = tuning.HAZARD_FEEDBACK * beliefs.variance
        loss = beliefs.arrivals.unheard_variance + moved**2 * evidence.lifetimes.relative_variance
        counts = ledger.size, beliefs.arrivals.strangers, leaves, beliefs.arrivals.unseen
        last_lap = LastLap(members, beliefs.variance + loss, loss, *counts)
        level = self._level.opinion()
        assert level
        delivery = evidence.delivery.ratio / evidence.delivery.unevenness
        dispersion = evidence.delivery.dispersion
        return sampled_opinion(last_lap, lap, level.variance, delivery, dispersion)
