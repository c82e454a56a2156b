"""Follows the silent members from turn to turn. silence.py has the belief in each."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from protocol.messages import CUT_OFF_POLLS
from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.lifetimes import Turnover
from source_agent.estimation.evidence.observation import Changes, Mode, Observation
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.evidence.trials import Trials
from source_agent.estimation.models.presence.silence import Exit, Silence, beliefs_after
from source_agent.estimation.verdict import Kind, Verdict

FOR_GOOD_MISSES = CUT_OFF_POLLS + 2
"""A receiver that comes back after so many has started its age afresh."""


@dataclass(slots=True)
class _Findings:
    """What one turn showed."""

    misses: dict[str, int] = field(default_factory=dict)
    """Gaps of one turn, by label, but for members whose own link is bad."""
    missed: int = 0
    """All gaps of one turn."""
    longer: int = 0
    """Longer gaps that loss can explain."""
    strangers: int = 0
    joins: int = 0
    left: int = 0
    leavers: float = 0.0


class Beliefs:
    def __init__(self, evidence: Evidence, began: float) -> None:
        self.silent: deque[Silence] = deque()
        """In the order in which their turns come."""
        self.laps = 0.0
        self.by_label: dict[str, float] = {}
        """The silent members' beliefs, added up."""
        self.strangers = 0
        """Members who were heard for the first time during the last lap."""
        self._evidence, self._began = evidence, began
        self._arrivals: deque[tuple[float, int]] = deque()
        self._pairs = self._missed = self._flawless = 0

    @property
    def unheard(self) -> float:
        """Members who have had a turn and were never heard: so many go with each stranger."""
        misses, trials = self._evidence.links.usual
        return self.strangers * misses / max(trials - misses, tuning.LEAST_DELIVERY * trials)

    def observe(self, observation: Observation, changes: Changes, verdict: Verdict) -> Turnover:
        share, found = observation.answers.slice.probability, _Findings()
        self.laps += share * observation.rounds
        asked = self._take(observation)
        members = len(observation.recall.offsets) + sum(member.belief for member in asked)
        silent = self._hear(observation, changes, asked, found)
        self._learn_loss(observation, changes, verdict, found)
        if silent:
            self._weigh(silent, observation, verdict, found)
            self._keep(silent, observation, found)
        elif not self.silent:
            self.by_label.clear()
        self._note_strangers(found.strangers, share)
        ripe = observation.mode is Mode.WHOLE or self.laps >= tuning.FIRST_LAPS
        return Turnover(members, found.joins, found.left, found.leavers if ripe else None)

    def _take(self, observation: Observation) -> list[Silence]:
        _, cursor, width = observation.answers.slice
        waiting, asked = self.silent, []
        while waiting and (waiting[0].phase - cursor) % RING < width:
            member = waiting.popleft()
            self.by_label[member.status[0]] -= member.belief
            asked.append(member)
        return asked

    def _hear(
        self, observation: Observation, changes: Changes, asked: list[Silence], found: _Findings
    ) -> list[Silence]:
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
                self._welcome(member, age, observation, found)
        for offset, status, heard_at in changes.gone:
            silent.append(Silence((cursor + offset) % RING, status, heard_at))
        for member in silent:
            member.miss(sample.polled_at)

        if len(ages):
            ages = np.array([*strangers.values()]) if asked else ages
            found.strangers += len(ages)
            found.joins += int(np.count_nonzero(ages < sample.time - self._began))
        found.joins += changes.restarted
        found.left += changes.restarted
        found.leavers += changes.restarted
        return silent

    def _welcome(
        self, member: Silence, age: float, observation: Observation, found: _Findings
    ) -> None:
        if member.restarted(age, observation.sample.time):
            found.strangers += 1
            found.joins += 1
            found.left += 1
            found.leavers += 0 if member.exit else 1 - member.credit
            return
        label, evidence = member.status[0], self._evidence
        bad_link = evidence.links.note_gap(member.phase, label, member.misses, evidence.ledger.laps)
        if member.misses == 1:
            found.missed += 1
            found.misses[label] = found.misses.get(label, 0) + (not bad_link)
        # A gap too long for loss was an absence, though an older receiver's age does not show it.
        absent = member.misses > 1 and not member.counts and observation.gap < tuning.ABSENCE_LAP
        if bad_link or not absent:
            found.leavers -= member.credit
            found.longer += member.misses > 1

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
        if not whole:
            self._pairs = self._missed = 0
        elif polls:
            self._measure_delivery(total - changes.restarted, found, observation.sample.time)
        misses = found.misses if polls else {}
        evidence.links.observe(pairs, misses, evidence.ledger.laps, evidence.delivery)

    def _measure_delivery(self, pairs: int, found: _Findings, time: float) -> None:
        """In a group that is asked whole, the ledger's trials would count absences as loss."""
        self._pairs += pairs
        self._missed += found.missed
        misses, trials = self._evidence.links.usual
        if misses > tuning.HEAVY_LOSS * trials:
            self._evidence.delivery.observe(Trials(self._pairs, self._missed + found.longer), time)
        elif self._pairs >= self._missed:
            self._evidence.delivery.observe(Trials(self._pairs - self._missed, self._missed), time)
        else:
            return
        self._pairs = self._missed = 0

    def _weigh(
        self, silent: list[Silence], observation: Observation, verdict: Verdict, found: _Findings
    ) -> None:
        links, lifetimes = self._evidence.links, self._evidence.lifetimes
        lap, time = self._evidence.ledger.laps, observation.sample.time
        # On a path that has never lost a packet, among members who come and go, silent means gone.
        clean = links.usual.lossless and not (verdict.bursty or self._missed)
        plain = clean and (found.joins or lifetimes.leavers >= 2)
        proven = clean and self._flawless >= tuning.PROVEN_PAIRS
        held = verdict.kind is Kind.BURST
        for member in silent:
            label = member.status[0]
            for it in verdict.together:
                if member.turns >= it.turns and it.label in (None, label) and member.counts:
                    miss = max(1, member.misses - it.turns + 1)
                    member.exit = member.exit or Exit(miss, it.share, held, verdict.mass_exit)
            exit_ = member.exit
            rate = links.own_rate(member.phase, lap - member.turns) or links.bad_labels.get(label)
            if exit_ and exit_.held and member.misses - exit_.miss < tuning.LONGEST_BURST:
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

    def _keep(self, silent: list[Silence], observation: Observation, found: _Findings) -> None:
        cursor, time = observation.answers.slice.cursor, observation.sample.time
        believed = self.by_label
        silent.sort(key=lambda member: (member.phase - cursor) % RING)
        for member in silent:
            long = member.misses >= FOR_GOOD_MISSES or time - member.heard_at > tuning.FOR_GOOD
            if long and not member.counts and member.belief < tuning.FORGOTTEN_BELIEF:
                found.left += 1
            else:
                self.silent.append(member)
                believed[member.status[0]] = believed.get(member.status[0], 0.0) + member.belief
        if len(believed) > len(self.silent):
            labels = {member.status[0] for member in self.silent}
            self.by_label = {label: believed[label] for label in labels}

    def _note_strangers(self, count: int, share: float) -> None:
        if count:
            self._arrivals.append((self.laps - share / 2, count))
            self.strangers += count
        while self._arrivals and self._arrivals[0][0] < self.laps - 1:
            self.strangers -= self._arrivals.popleft()[1]
