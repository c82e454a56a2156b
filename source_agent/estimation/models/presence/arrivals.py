"""What is learned from the members who answer, and did not on their last turn.

One who is back from a silence has either lost its packets, which is a trial of its link, or has
been away. A stranger has joined, or has been missed since it did, and stands for others who have
not been heard yet.
"""

from dataclasses import dataclass, field

import numpy as np

from protocol.messages import CUT_OFF_POLLS
from source_agent.estimation import tuning
from source_agent.estimation.evidence.deviance import Z_95
from source_agent.estimation.evidence.observation import Changes, Mode, Observation
from source_agent.estimation.evidence.sample import Answers, Floats
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.evidence.trials import Trials
from source_agent.estimation.models.presence.silent import SilentMember
from source_agent.estimation.verdict import Verdict

Returned = list[tuple[SilentMember, float]]
"""Silent members who have answered again, each with its age."""


@dataclass(slots=True)
class Findings:
    """What one turn showed."""

    misses: dict[str, int] = field(default_factory=dict)
    """Gaps that loss explains, by label, but for members whose own link is bad."""
    missed: int = 0
    """All such gaps."""
    strangers: int = 0
    unheard: float = 0.0
    joins: int = 0
    back: int = 0
    left: int = 0
    leavers: float = 0.0


class Arrivals:
    def __init__(self, evidence: Evidence, began: float) -> None:
        self.laps = 0.0
        """For which the members have been followed."""
        self.strangers = 0
        """Members who were heard for the first time during the last lap."""
        self.unheard = self.unheard_variance = 0.0
        """Members who have had a turn and were never heard: so many go with those strangers."""
        self.flawless = 0
        """Answers since the last gap."""
        self._evidence, self._began = evidence, began
        self._repeat = 0.0
        self._last_lap: list[tuple[float, int, float]] = []

    @property
    def unseen(self) -> float:
        """How many more may be unheard than their variance allows for, as a few have a long tail.

        This is Cornish and Fisher's term for the skew, of a negative binomial count.
        """
        skew = (1 + self._repeat) / (1 - self._repeat)
        return (Z_95**2 - 1) / 6 * skew * min(1.0, Z_95 * self.unheard_variance**0.5)

    def observe(
        self,
        observation: Observation,
        changes: Changes,
        verdict: Verdict,
        returned: Returned,
        strangers: Answers,
    ) -> Findings:
        """`strangers` are those who are heard for the first time."""
        share = observation.answers.slice.probability
        self.laps += share * observation.rounds
        found = Findings(joins=changes.restarted, back=changes.restarted, left=changes.restarted)
        for member, age in returned:
            self._welcome(member, age, observation, verdict, found)
        if strangers.count:
            self._meet(strangers, observation, verdict, found)
        self._learn_loss(observation, changes, verdict, found)
        self._note_strangers(found, share)
        return found

    def _welcome(
        self,
        member: SilentMember,
        age: float,
        observation: Observation,
        verdict: Verdict,
        found: Findings,
    ) -> None:
        evidence, label, length = self._evidence, member.status[0], member.misses
        links, lap = evidence.links, evidence.ledger.laps
        turn = (observation.sample.time - member.heard_at) / (length + 1)
        # In rounds of a fraction of a second, a fade is enough for a receiver to restart its age.
        cut_off = length >= CUT_OFF_POLLS and length * turn < tuning.LONGEST_FADE
        if member.restarted(age, observation.sample.time) and not cut_off:
            if turns := int(_turns_missed(np.array([age]), observation, length + 1)[0]):
                self._note_open_gap(label, turns, found)
            found.joins += 1
            found.back += 1
            # A very bad link restarts an age too, so where there are such, this proves no leave.
            if observation.mode is Mode.WHOLE or evidence.delivery.unevenness == 1:
                found.strangers += 1
                found.left += 1
                found.leavers += 0 if member.exit else 1 - member.credit
            else:
                found.leavers -= member.credit
        elif verdict.recovery:
            found.leavers -= member.credit
        elif (
            observation.mode is Mode.SAMPLED
            or links.explains(length, turn)
            or links.rate_of(member.phase, label, lap - length)
        ):
            bad_link = links.note_gap(member.phase, label, length, lap)
            evidence.delivery.gaps.add(length)
            found.misses[label] = found.misses.get(label, 0) + (not bad_link)
            found.missed += 1
            found.leavers -= member.credit
        else:
            links.note_absence(length, lap)

    def _meet(
        self, strangers: Answers, observation: Observation, verdict: Verdict, found: Findings
    ) -> None:
        evidence, watched = self._evidence, observation.sample.time - self._began
        ages = strangers.ages
        found.strangers += len(ages)
        found.joins += int(np.count_nonzero(ages < max(watched, observation.gap)))
        turns = _turns_missed(ages, observation, 0 if verdict.recovery else self.laps)
        if missed := int(np.count_nonzero(turns)):
            places = observation.answers.offsets.searchsorted(strangers.offsets[turns > 0])
            codes, lengths = observation.codes[places].tolist(), turns[turns > 0].tolist()
            for code, length in zip(codes, lengths, strict=True):
                self._note_open_gap(evidence.shares.names[code], int(length), found)
        # One who was missed before is more likely on a bad link, and stands for more who still are.
        misses, trials = evidence.delivery.misses
        rate = min((misses + tuning.PRIOR_MISSES) / (trials + 2), 1 - tuning.LEAST_DELIVERY)
        for_each = (evidence.delivery.unevenness - 1 + rate) / (1 - rate)
        found.unheard += for_each * (len(ages) - missed)
        found.unheard += missed * max(for_each, for_each / rate - 1)

    def _note_open_gap(self, label: str, length: int, found: Findings) -> None:
        """It is a miss like any other, and shows a label's bad link a lap before the others do."""
        self._evidence.delivery.gaps.add(length, whole=False)
        if label not in self._evidence.links.bad_labels:
            self._evidence.links.gaps.add(length, whole=False)
        found.misses[label] = found.misses.get(label, 0) + 1

    def _learn_loss(
        self, observation: Observation, changes: Changes, verdict: Verdict, found: Findings
    ) -> None:
        evidence, whole = self._evidence, observation.mode is Mode.WHOLE
        # Whoever answers two rounds of one poll heard that poll, so they say nothing of lost polls.
        polls = 0 if verdict.recovery else observation.polls if whole else 1
        pairs = {label: count * polls for label, count in changes.due.items()} if polls else {}
        if polls:
            for _, (label, _), _ in changes.gone:
                pairs[label] -= 1
        total = sum(pairs.values())
        self.flawless = 0 if found.missed else self.flawless + total
        # In a group that is asked whole, the ledger's trials would count absences as loss.
        if whole and polls:
            trials = Trials(max(0, total - changes.restarted), found.missed)
            evidence.delivery.observe(trials, observation.sample.time)
        misses = found.misses if polls else {}
        evidence.links.observe(pairs, misses, evidence.ledger.laps, evidence.delivery)

    def _note_strangers(self, found: Findings, share: float) -> None:
        if found.strangers:
            self._last_lap.append((self.laps - share / 2, found.strangers, found.unheard))
            self.strangers += found.strangers
            self.unheard += found.unheard
        while self._last_lap and self._last_lap[0][0] < self.laps - 1:
            _, strangers, unheard = self._last_lap.pop(0)
            self.strangers -= strangers
            self.unheard = self.unheard - unheard if self._last_lap else 0.0
        # A lap without a stranger does not show that the last of them has been found.
        if self.unheard or self.unheard_variance:
            rate, _ = self._evidence.delivery.gaps.repeat_rate()
            self._repeat = repeat = min(rate, 1 - tuning.LEAST_DELIVERY)
            fresh = self.unheard / (1 - repeat)
            self.unheard_variance = max(fresh, repeat**share * self.unheard_variance)


def _turns_missed(ages: Floats, observation: Observation, most: float) -> Floats:
    """By members who answer, and were not heard at any age before. None has missed `most`."""
    most = min(CUT_OFF_POLLS, int(most - observation.answers.slice.probability / 2))
    if most <= 0 or not observation.gap or observation.mode is Mode.WHOLE:
        return np.zeros(len(ages))
    return np.maximum(0, np.minimum((ages - tuning.AGE_MARGIN) // observation.gap, most))
