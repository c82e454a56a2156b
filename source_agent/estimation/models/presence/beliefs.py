"""Follows the silent members from turn to turn. silent.py has the belief in each."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from protocol.messages import CUT_OFF_POLLS
from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.lifetimes import Turnover
from source_agent.estimation.evidence.observation import Changes, Mode, Observation
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.evidence.trials import Trials
from source_agent.estimation.models.presence.silent import Exit, SilentMember, beliefs_after
from source_agent.estimation.verdict import Kind, Verdict

FOR_GOOD_MISSES = CUT_OFF_POLLS + 2
"""A receiver that comes back after so many has started its age afresh."""


@dataclass(slots=True)
class _Findings:
    """What one turn showed."""

    misses: dict[str, int] = field(default_factory=dict)
    """Gaps that loss explains, by label, but for members whose own link is bad."""
    missed: int = 0
    """All such gaps."""
    strangers: int = 0
    unheard: float = 0.0
    joins: int = 0
    left: int = 0
    leavers: float = 0.0


class Beliefs:
    def __init__(self, evidence: Evidence, began: float) -> None:
        self.silent: deque[SilentMember] = deque()
        """In the order in which their turns come."""
        self.laps = 0.0
        self.by_label: dict[str, float] = {}
        """The silent members' beliefs, added up."""
        self.variance = 0.0
        """Of the sum of all those."""
        self.strangers = 0
        """Members who were heard for the first time during the last lap."""
        self.unheard = 0.0
        """Members who have had a turn and were never heard: so many go with those strangers."""
        self.unheard_variance = 0.0
        self._evidence, self._began = evidence, began
        self._arrivals: deque[tuple[float, int, float]] = deque()
        self._flawless = 0

    def observe(self, observation: Observation, changes: Changes, verdict: Verdict) -> Turnover:
        share, found = observation.answers.slice.probability, _Findings()
        self.laps += share * observation.rounds
        asked = self._take(observation)
        members = len(observation.recall.offsets) + sum(member.belief for member in asked)
        silent = self._hear(observation, changes, verdict, asked, found)
        self._learn_loss(observation, changes, verdict, found)
        if silent:
            self._weigh(silent, observation, verdict, found)
            self._keep(silent, observation, found)
        elif not self.silent:
            self.by_label.clear()
            self.variance = 0.0
        self._note_strangers(found, share)
        # A lap without a stranger does not show that the last of them has been found.
        if self.unheard or self.unheard_variance:
            missed_again = self._evidence.delivery.gaps.repeat_rate()[0] ** share
            self.unheard_variance = max(self.unheard, missed_again * self.unheard_variance)
        ripe = observation.mode is Mode.WHOLE or self.laps >= tuning.FIRST_LAPS
        return Turnover(members, found.joins, found.left, found.leavers if ripe else None)

    def _take(self, observation: Observation) -> list[SilentMember]:
        _, cursor, width = observation.answers.slice
        waiting, asked = self.silent, []
        while waiting and (waiting[0].phase - cursor) % RING < width:
            member = waiting.popleft()
            self.by_label[member.status[0]] -= member.belief
            self.variance -= member.belief * (1 - member.belief)
            asked.append(member)
        return asked

    def _hear(
        self,
        observation: Observation,
        changes: Changes,
        verdict: Verdict,
        asked: list[SilentMember],
        found: _Findings,
    ) -> list[SilentMember]:
        """Strike off those who are back, and add those who fell silent. Returns the silent."""
        sample, cursor = observation.sample, observation.answers.slice.cursor
        ages, silent = changes.fresh.ages, []
        strangers = (
            dict(zip(changes.fresh.offsets.tolist(), ages.tolist(), strict=True)) if asked else {}
        )
        for member in asked:
            age = strangers.pop((member.phase - cursor) % RING, None)
            if age is None:
                silent.append(member)
            else:
                self._welcome(member, age, observation, verdict, found)
        for offset, status, heard_at in changes.gone:
            silent.append(SilentMember((cursor + offset) % RING, status, heard_at))
        for member in silent:
            member.miss(sample.polled_at)

        if len(ages):
            ages = np.array([*strangers.values()]) if asked else ages
            self._meet(ages, observation, verdict, found)
        found.joins += changes.restarted
        found.left += changes.restarted
        return silent

    def _meet(
        self, ages: Floats, observation: Observation, verdict: Verdict, found: _Findings
    ) -> None:
        """Take in the ages of those who are heard for the first time."""
        evidence, watched = self._evidence, observation.sample.time - self._began
        found.strangers += len(ages)
        found.joins += int(np.count_nonzero(ages < watched))
        missed = 0 if verdict.recovery else self._note_open_gaps(ages, observation, self.laps)
        # One who was missed before is more likely on a bad link, and stands for more who still are.
        misses, trials = evidence.delivery.misses
        rate = min((misses + tuning.PRIOR_MISSES) / (trials + 2), 1 - tuning.LEAST_DELIVERY)
        for_each = (evidence.delivery.unevenness - 1 + rate) / (1 - rate)
        found.unheard += for_each * (len(ages) - missed)
        found.unheard += missed * max(for_each, for_each / rate - 1)

    def _note_open_gaps(self, ages: Floats, observation: Observation, most: float) -> int:
        """Some members answer, and were not heard at any age before. `most` is above the turns
        that they can have missed. Returns how many have missed any.
        """
        if not observation.gap or observation.mode is Mode.WHOLE:
            return 0
        most = min(CUT_OFF_POLLS, int(most - observation.answers.slice.probability / 2))
        turns = np.minimum((ages - tuning.AGE_MARGIN) // observation.gap, most)
        lengths = turns[turns > 0].astype(int).tolist()
        for length in lengths:
            self._evidence.delivery.gaps.add(length, whole=False)
            self._evidence.links.gaps.add(length, whole=False)
        return len(lengths)

    def _welcome(
        self,
        member: SilentMember,
        age: float,
        observation: Observation,
        verdict: Verdict,
        found: _Findings,
    ) -> None:
        evidence, label, length = self._evidence, member.status[0], member.misses
        links, lap = evidence.links, evidence.ledger.laps
        turn = (observation.sample.time - member.heard_at) / (length + 1)
        # In rounds of a fraction of a second, a fade is enough for a receiver to restart its age.
        cut_off = length >= CUT_OFF_POLLS and length * turn < tuning.LONGEST_FADE
        if member.restarted(age, observation.sample.time) and not cut_off:
            self._note_open_gaps(np.array([age]), observation, length + 1)
            # A very bad link restarts an age too, so where there are such, this proves no leave.
            if observation.mode is Mode.WHOLE or evidence.delivery.unevenness == 1:
                found.strangers += 1
                found.joins += 1
                found.left += 1
                found.leavers += 0 if member.exit else 1 - member.credit
        elif member.exit or verdict.recovery:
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

    def _learn_loss(
        self, observation: Observation, changes: Changes, verdict: Verdict, found: _Findings
    ) -> None:
        evidence, whole = self._evidence, observation.mode is Mode.WHOLE
        # Whoever answers two rounds of one poll heard that poll, so they say nothing of lost polls.
        polls = 0 if verdict.recovery else observation.polls if whole else 1
        pairs = {label: count * polls for label, count in changes.due.items()} if polls else {}
        if polls:
            for _, (label, _), _ in changes.gone:
                pairs[label] -= 1
        total = sum(pairs.values())
        self._flawless = 0 if found.missed else self._flawless + total
        # In a group that is asked whole, the ledger's trials would count absences as loss.
        if whole and polls:
            trials = Trials(max(0, total - changes.restarted), found.missed)
            evidence.delivery.observe(trials, observation.sample.time)
        misses = found.misses if polls else {}
        evidence.links.observe(pairs, misses, evidence.ledger.laps, evidence.delivery)

    def _weigh(
        self,
        silent: list[SilentMember],
        observation: Observation,
        verdict: Verdict,
        found: _Findings,
    ) -> None:
        links, lifetimes = self._evidence.links, self._evidence.lifetimes
        lap, time = self._evidence.ledger.laps, observation.sample.time
        # On a path that has never lost a packet, among members who come and go, silent means gone.
        clean = links.usual.lossless and not verdict.bursty
        plain = clean and (found.joins or lifetimes.leavers >= 2)
        proven = clean and self._flawless >= tuning.PROVEN_PAIRS
        held = verdict.kind is Kind.BURST
        # A sampled slice has been asked again already, and its turns are far apart.
        patience = tuning.LONGEST_BURST if observation.mode is Mode.WHOLE else 1
        for member in silent:
            label = member.status[0]
            for it in verdict.together:
                if member.turns >= it.turns and it.label in (None, label) and member.counts:
                    miss = max(1, member.misses - it.turns + 1)
                    member.exit = member.exit or Exit(miss, it.share, held, verdict.mass_exit)
            exit_ = member.exit
            rate = links.rate_of(member.phase, label, lap - member.turns)
            together = exit_ is not None and member.misses - exit_.miss < patience
            member.undecided = together or member.misses <= links.longest_absence
            if exit_ and exit_.held and together:
                member.believe(1.0, 1.0)
            elif (plain or (proven and member.misses > 1)) and not rate:
                member.believe(0.0, 0.0)
            elif member.belief > 1e-9:
                gap = (time - member.heard_at) / member.misses
                # Before anyone has left, the joins are all that tells viewers from servers.
                least = lifetimes.renewal if clean and member.misses > 1 else 0.0
                leaving = max(least, lifetimes.hazard) * gap
                cautious = max(least, lifetimes.least_hazard) * gap / tuning.HAZARD_CAUTION
                member.believe(
                    *beliefs_after(member.misses, rate or links.usual, leaving, cautious, exit_)
                )
            one_off = exit_ and exit_.one_off and member.credit <= 0.5
            credit = 0.0 if one_off else 1 - member.belief
            found.leavers += credit - member.credit
            member.credit = credit

    def _keep(self, silent: list[SilentMember], observation: Observation, found: _Findings) -> None:
        cursor, time = observation.answers.slice.cursor, observation.sample.time
        believed = self.by_label
        silent.sort(key=lambda member: (member.phase - cursor) % RING)
        for member in silent:
            cut_off = member.misses >= FOR_GOOD_MISSES
            long = time - member.heard_at > (tuning.LONGEST_FADE if cut_off else tuning.FOR_GOOD)
            gone = not (member.counts or member.undecided)
            if long and gone and member.belief < tuning.FORGOTTEN_BELIEF:
                found.left += 1
            else:
                self.silent.append(member)
                believed[member.status[0]] = believed.get(member.status[0], 0.0) + member.belief
                self.variance += member.belief * (1 - member.belief)
        if len(believed) > len(self.silent):
            labels = {member.status[0] for member in self.silent}
            self.by_label = {label: believed[label] for label in labels}

    def _note_strangers(self, found: _Findings, share: float) -> None:
        if found.strangers:
            self._arrivals.append((self.laps - share / 2, found.strangers, found.unheard))
            self.strangers += found.strangers
            self.unheard += found.unheard
        while self._arrivals and self._arrivals[0][0] < self.laps - 1:
            _, strangers, unheard = self._arrivals.popleft()
            self.strangers -= strangers
            self.unheard = self.unheard - unheard if self._arrivals else 0.0
