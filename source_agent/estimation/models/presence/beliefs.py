"""A belief for each member that it is still there.

Model: between two turns a member leaves with the chance h (turnover.py), and on its turn one who
is there goes unheard with the chance m (links.py). Whoever answered on its last turn has belief 1,
and needs no record here. Each silent turn takes the odds o that a member has gone to

    (o + h) / ((1 − h)m)

unless it fell silent with many others (exits.py). To name a member as missing takes more than
even odds, so the same sum is also done with a lower h and a higher m: the benefit of the doubt.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from protocol.messages import CUT_OFF_POLLS
from protocol.sampling import RING
from source_agent.estimation.evidence.delivery import Delivery, Trials
from source_agent.estimation.evidence.links import Links, MissRate
from source_agent.estimation.evidence.shortfall import BURST_MEMORY
from source_agent.estimation.evidence.turnover import Turnover
from source_agent.estimation.models.presence.exits import find_exits
from source_agent.estimation.models.presence.turn import Silence, Turn, restarted

LEAST_HAZARD = 4.5e-7
"""In a group that nobody leaves, a member is given up when loss explains its silence so rarely."""
CAUTION, MARGIN = 12.0, 0.01
"""The benefit of the doubt: h is divided by the one, and m raised by up to the other."""
LONGEST_BURST, LONGEST_SILENCE = 2, 60
"""Turns."""
FOR_GOOD_MISSES, FOR_GOOD_SECONDS = CUT_OFF_POLLS + 2, 60.0
"""After either, a member that was given up is forgotten. If it returns, it is a newcomer."""
HEAVY_LOSS = 0.1
"""Above this, too many misses are in longer gaps to measure delivery without them."""
PROVEN_PAIRS = 100
"""After so many answers with no gap on any, a second silent turn means that a member has gone."""
FIRST_LAPS = 3.5
"""For so long the silences have not lasted enough to show how often members leave."""


@dataclass(slots=True)
class _Changes:
    """What one turn showed."""

    misses: dict[str, int] = field(default_factory=dict)
    """Gaps of one turn, by label, but for members whose own link is bad."""
    missed: int = 0
    """All gaps of one turn."""
    longer: int = 0
    """Longer gaps that loss can explain."""
    blips: int = 0
    """Members who are back at once from what looked like a mass exit."""
    strangers: int = 0
    joins: int = 0
    left: int = 0
    leavers: float = 0.0


class Presence:
    def __init__(self, began: float) -> None:
        self.silent: deque[Silence] = deque()
        """In the order in which their turns come."""
        self.turnover = Turnover()
        self.links = Links()
        self.laps = 0.0
        self.believed: dict[str, float] = {}
        """The silent members' beliefs, added up by label."""
        self.strangers = 0
        """Members who were heard for the first time during the last lap."""
        self._began = began
        self._arrivals: deque[tuple[float, int]] = deque()
        self._wary_until = 0.0
        self._exits = 0.0
        self._surplus = self._surplus_noise = self._surplus_exposure = 0.0
        self._pairs = self._missed = self._flawless = 0

    @property
    def unheard(self) -> float:
        """Members who have had a turn and were never heard: so many go with each stranger."""
        misses, trials = self.links.usual
        return self.strangers * misses / max(trials - misses, 0.1 * trials)

    @property
    def hazard(self) -> float:
        """The share of members who leave in a second."""
        if self.laps < FIRST_LAPS and self._surplus_exposure:
            clear = self._surplus > 2 * math.sqrt(self._surplus_noise)
            return self._surplus / self._surplus_exposure if clear else 0.0
        return self.turnover.hazard

    def note_surplus(self, lap: Trials, gap: float) -> None:
        """Loss silences as many as it gives back, so those who fell silent beyond that left."""
        if self.laps < FIRST_LAPS and gap:
            self._surplus += lap.gone - lap.missed
            self._surplus_noise += lap.gone + lap.missed
            self._surplus_exposure += (lap.heard + lap.gone) * gap

    def expect_bursts(self, laps_a_round: float) -> None:
        """For a while, many silences at once need more turns to pass for an exit."""
        self._wary_until = self.laps + BURST_MEMORY * laps_a_round

    def pass_quietly(
        self, due: Mapping[str, int], laps: int, polls: int, seconds: float, delivery: Delivery
    ) -> None:
        """The very same members answered in so many more whole laps, under so many new polls."""
        members = sum(due.values())
        self.laps += laps
        self._exits *= 0.9**laps
        self._pairs += members * polls
        self._flawless += members * polls
        self.turnover.watch_quietly(members, seconds, laps)
        pairs = {label: count * polls for label, count in due.items()}
        self.links.observe(pairs, {}, self.laps, delivery)

    def observe(self, turn: Turn, delivery: Delivery, measures_loss: bool) -> None:
        """With `measures_loss`, the turn's trials go to `delivery`, which otherwise has its own."""
        share, changes = turn.slice.probability, _Changes()
        self.laps += share
        asked = self._take(turn)
        if turn.gap:
            members = sum(turn.due.values()) + sum(member.belief for member in asked)
            self.turnover.watch(members, share, turn.gap)
        silent = self._hear(turn, asked, changes)
        self._learn_loss(turn, changes, delivery, measures_loss)
        self._exits *= 0.9
        if silent:
            self._weigh(silent, turn, changes)
            self._keep(silent, turn, changes)
        elif not self.silent:
            self.believed.clear()
        self.turnover.count(changes.joins, changes.left, changes.leavers)
        self._note_strangers(changes.strangers, share)

    def _take(self, turn: Turn) -> list[Silence]:
        _, cursor, width = turn.slice
        waiting, asked = self.silent, []
        while waiting and (waiting[0].phase - cursor) % RING < width:
            member = waiting.popleft()
            self.believed[member.status[0]] -= member.belief
            asked.append(member)
        return asked

    def _hear(self, turn: Turn, asked: list[Silence], changes: _Changes) -> list[Silence]:
        """Strike off those who are back, and add those who fell silent. Returns the silent."""
        cursor, polled_at, strangers = turn.slice.cursor, turn.polled_at, dict(turn.fresh)
        silent = []
        for member in asked:
            age = strangers.pop((member.phase - cursor) % RING, None)
            if age is None:
                silent.append(member)
            else:
                self._welcome(member, age, turn, changes)
        for offset, status, heard_at in turn.gone:
            silent.append(Silence((cursor + offset) % RING, status, heard_at, turn.due))
        for member in silent:
            member.turns += 1
            # Whoever misses a poll is silent for all the rounds that it holds.
            if not member.misses or polled_at == member.heard_at or polled_at != member.missed_at:
                member.misses, member.missed_at = member.misses + 1, polled_at

        watched = turn.time - self._began
        changes.strangers += len(strangers)
        changes.joins += turn.restarted + sum(age < watched for age in strangers.values())
        changes.left += turn.restarted
        changes.leavers += turn.restarted
        return silent

    def _welcome(self, member: Silence, age: float, turn: Turn, changes: _Changes) -> None:
        label = member.status[0]
        if restarted(age, turn.time - member.heard_at, member.turns):
            changes.strangers += 1
            changes.joins += 1
            changes.left += 1
            changes.leavers += 0 if member.with_others else 1 - member.credit
            return
        changes.blips += member.with_others and member.misses <= LONGEST_BURST
        bad_link = self.links.note_gap(member.phase, label, member.misses, self.laps)
        if member.misses == 1:
            changes.missed += 1
            changes.misses[label] = changes.misses.get(label, 0) + (not bad_link)
        # A gap too long for loss was an absence, though an older receiver's age does not show it.
        absent = member.misses > 1 and member.benefit < 0.5 and turn.gap < FOR_GOOD_SECONDS / 4
        if bad_link or not absent:
            changes.leavers -= member.credit
            changes.longer += member.misses > 1

    def _learn_loss(
        self, turn: Turn, changes: _Changes, delivery: Delivery, measures_loss: bool
    ) -> None:
        burst = Trials(0, changes.missed, len(turn.gone)).burst
        if burst or changes.blips > 2:
            self.expect_bursts(turn.slice.probability)
        # Whoever answers two rounds of one poll heard that poll, so they say nothing of lost polls.
        tells = not burst and (turn.time == turn.polled_at or not measures_loss)
        pairs = dict(turn.due) if tells else {}
        if tells:
            for _, (label, _), _ in turn.gone:
                pairs[label] -= 1
            self._pairs += sum(pairs.values()) - turn.restarted
            self._missed += changes.missed
        self._flawless = 0 if changes.missed else self._flawless + sum(pairs.values())
        misses, trials = self.links.usual
        if not measures_loss:
            self._pairs = self._missed = 0
        elif self._pairs >= self._missed or misses > HEAVY_LOSS * trials:
            heard, missed = self._pairs - self._missed, self._missed
            if misses > HEAVY_LOSS * trials:
                heard, missed = self._pairs, missed + tells * changes.longer
            delivery.observe(Trials(heard, missed, gone=missed), turn.time)
            self._pairs = self._missed = 0
        self.links.observe(pairs, changes.misses if tells else {}, self.laps, delivery)

    def _weigh(self, silent: list[Silence], turn: Turn, changes: _Changes) -> None:
        links, hazard, wary = self.links, self.hazard, self.laps < self._wary_until
        # On a path that has never lost a packet, among members who come and go, silent means gone.
        clean = links.usual.lossless and not (wary or self._missed)
        plain = clean and (changes.joins or self.turnover.leavers >= 2)
        proven = clean and self._flawless >= PROVEN_PAIRS
        verdicts: dict[Silence, tuple[float, float]] = {}
        unreliable: set[Silence] = set()
        for member in silent:
            own = links.own_rate(member.phase, self.laps - member.turns)
            rate = own or links.bad_labels.get(member.status[0])
            if (plain or (proven and member.misses > 1)) and not rate:
                verdicts[member] = 0.0, 0.0
            elif member.belief > 1e-9:
                gap = (turn.time - member.heard_at) / member.misses
                # Before anyone has left, the joins are all that tells viewers from servers.
                least = self.turnover.renewal if clean and member.misses > 1 else 0.0
                leaving = max(least, hazard) * gap, max(least, self.turnover.habit) * gap / CAUTION
                verdicts[member] = _beliefs(member.misses, rate or links.usual, *leaving)
            if own:
                unreliable.add(member)

        for members, belief in find_exits(silent, unreliable, links, hazard * turn.gap):
            self._exits += members[0].turns == 1
            held = wary and members[0].misses <= LONGEST_BURST
            for member in members:
                own_belief, benefit = verdicts.get(member, (0.0, 0.0))
                if member.due is members[0].due and held:
                    verdicts[member] = 1.0, 1.0
                elif not held:
                    verdicts[member] = min(own_belief, belief), min(benefit, belief)
                member.with_others |= member.benefit >= 0.5

        # Mass exits turn after turn are simply how this audience behaves.
        one_off = self._exits < 3
        for member, (belief, benefit) in verdicts.items():
            if member.benefit < 0.5:
                belief, benefit = min(belief, member.belief), min(benefit, member.benefit)
            member.belief, member.benefit = belief, benefit
            credit = (
                0.0 if member.with_others and one_off and not member.credit > 0.5 else 1 - belief
            )
            changes.leavers += credit - member.credit
            member.credit = credit

    def _keep(self, silent: list[Silence], turn: Turn, changes: _Changes) -> None:
        cursor, believed = turn.slice.cursor, self.believed
        silent.sort(key=lambda member: (member.phase - cursor) % RING)
        for member in silent:
            long = (
                member.misses >= FOR_GOOD_MISSES or turn.time - member.heard_at > FOR_GOOD_SECONDS
            )
            if long and member.benefit < 0.5 and member.belief < 1e-3:
                changes.left += 1
            else:
                self.silent.append(member)
                believed[member.status[0]] = believed.get(member.status[0], 0.0) + member.belief
        if len(believed) > len(self.silent):
            labels = {member.status[0] for member in self.silent}
            self.believed = {label: believed[label] for label in labels}

    def _note_strangers(self, count: int, share: float) -> None:
        if count:
            self._arrivals.append((self.laps - share / 2, count))
            self.strangers += count
        while self._arrivals and self._arrivals[0][0] < self.laps - 1:
            self.strangers -= self._arrivals.popleft()[1]


def _beliefs(misses: int, rate: MissRate, leaving: float, habit: float) -> tuple[float, float]:
    """A member's belief after so many silent turns, without and with the benefit of the doubt."""
    if misses >= LONGEST_SILENCE:
        return 0.0, 0.0
    h = max(LEAST_HAZARD, min(leaving, 0.99))
    low_h = max(LEAST_HAZARD, min(habit, h))
    odds = low_odds = 0.0
    for m in reversed(rate.chances(misses)):
        odds = (odds + h) / ((1 - h) * m)
        low_odds = (low_odds + low_h) / min(1.0, m + min(m, MARGIN))
        if low_odds > 1e12:
            break
    return 1 / (1 + odds), 1 / (1 + low_odds)
