"""Follows the silent members from turn to turn. silent.py has the belief in each."""

from collections import deque

import numpy as np

from protocol.messages import CUT_OFF_POLLS
from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.lifetimes import Turnover
from source_agent.estimation.evidence.observation import Changes, Mode, Observation
from source_agent.estimation.evidence.sample import Answers
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.models.presence.arrivals import Arrivals, Findings, Returned
from source_agent.estimation.models.presence.silent import Exit, SilentMember, beliefs_after
from source_agent.estimation.verdict import Kind, Verdict

FOR_GOOD_MISSES = CUT_OFF_POLLS + 2
"""A receiver that comes back after so many has started its age afresh."""


class Beliefs:
    def __init__(self, evidence: Evidence, began: float) -> None:
        self.silent: deque[SilentMember] = deque()
        """In the order in which their turns come."""
        self.by_label: dict[str, float] = {}
        """The silent members' beliefs, added up."""
        self.variance = 0.0
        """Of the sum of all those."""
        self.arrivals = Arrivals(evidence, began)
        self._evidence = evidence

    def observe(self, observation: Observation, changes: Changes, verdict: Verdict) -> Turnover:
        asked = self._take(observation)
        members = len(observation.recall.offsets) + sum(member.belief for member in asked)
        silent, returned, strangers = self._hear(observation, changes, asked)
        found = self.arrivals.observe(observation, changes, verdict, returned, strangers)
        if silent:
            self._weigh(silent, observation, verdict, found)
            self._keep(silent, observation, found)
        elif not self.silent:
            self.by_label.clear()
            self.variance = 0.0
        ripe = observation.mode is Mode.WHOLE or self.arrivals.laps >= tuning.FIRST_LAPS
        leavers = found.leavers if ripe else None
        return Turnover(members, found.joins, found.left, leavers, found.back)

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
        self, observation: Observation, changes: Changes, asked: list[SilentMember]
    ) -> tuple[list[SilentMember], Returned, Answers]:
        """Those who are silent now, those who are back, and the strangers."""
        cursor, fresh = observation.answers.slice.cursor, changes.fresh
        silent, returned, strangers = [], [], fresh
        if asked:
            ages = dict(zip(fresh.offsets.tolist(), fresh.ages.tolist(), strict=True))
            for member in asked:
                age = ages.pop((member.phase - cursor) % RING, None)
                if age is None:
                    silent.append(member)
                else:
                    returned.append((member, age))
            strangers = Answers(
                fresh.slice, np.fromiter(ages, np.int64), np.array([*ages.values()])
            )
        for offset, status, heard_at in changes.gone:
            silent.append(SilentMember((cursor + offset) % RING, status, heard_at))
        for member in silent:
            member.miss(observation.sample.polled_at)
        return silent, returned, strangers

    def _weigh(
        self,
        silent: list[SilentMember],
        observation: Observation,
        verdict: Verdict,
        found: Findings,
    ) -> None:
        links, lifetimes = self._evidence.links, self._evidence.lifetimes
        lap, time = self._evidence.ledger.laps, observation.sample.time
        # On a path that has never lost a packet, among members who come and go, silent means gone.
        clean = links.usual.lossless and not verdict.bursty
        plain = clean and (found.joins or lifetimes.leavers >= 2)
        proven = clean and self.arrivals.flawless >= tuning.PROVEN_PAIRS
        held = verdict.kind is Kind.BURST
        # A sampled slice has been asked again already, and its turns are far apart.
        patience = tuning.LONGEST_BURST if observation.mode is Mode.WHOLE else 1
        for member in silent:
            label = member.status[0]
            for it in verdict.together:
                silent_then = member.turns >= it.turns and member.heard_at < it.since
                if silent_then and it.label in (None, label) and member.counts:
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

    def _keep(self, silent: list[SilentMember], observation: Observation, found: Findings) -> None:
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
