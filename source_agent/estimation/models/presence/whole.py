"""Counts a group that is asked whole, from presence alone.

The count is of whole members, the same who are in the labels and on the roll. Most rounds of most
groups repeat the one before. Those are only tallied, and taken in several at a time.
"""

from collections.abc import Iterator

from protocol.sampling import RING
from source_agent.estimation.evidence.delivery import Delivery
from source_agent.estimation.evidence.observation import Estimate
from source_agent.estimation.evidence.sample import Sample
from source_agent.estimation.evidence.shares import Shares
from source_agent.estimation.members import Members
from source_agent.estimation.models.presence.beliefs import Presence
from source_agent.estimation.models.presence.turn import Silence, Status, Turn
from source_agent.estimation.outage import silent_in_a_row

QUIET_ROUNDS, EMPTY_ROUNDS = 16, 64
"""How many unchanged rounds may wait to be taken in."""
TOLERANCE = 1.25
"""Members by which the benefit of the doubt may bend the count. Past that, the odds decide."""


class RollCall:
    def __init__(self, presence: Presence, delivery: Delivery, shares: Shares) -> None:
        self.estimate = Estimate(0.0, 0.0)
        self.members = Members.around(*self.estimate)
        self.kept: list[Silence] = []
        """The silent members who are counted."""
        self._presence, self._delivery, self._shares = presence, delivery, shares
        self._offsets = b""
        self._sizes: dict[Status, int] = {}
        self._due: dict[str, int] = {}
        self._patience = self._quiet = self._polls = 0
        self._time = 0.0

    def repeats(self, sample: Sample, last: Sample) -> bool:
        """LastLap a round if it changes nothing, and say whether that was so."""
        if self._quiet >= self._patience:
            return False
        answers = sample.answers
        if (self._offsets or len(answers.offsets)) and not (
            answers.offsets.tobytes() == self._offsets
            and _sizes(sample) == self._sizes
            and 2 * answers.ages.min() >= sample.time - last.polled_at
        ):
            return False
        self._quiet += 1
        self._polls += sample.time == sample.polled_at
        return True

    def interrupted(self, sample: Sample, last: Sample) -> bool:
        """Whether a round looks like an outage, beside the one before."""
        usual = 1 - self._delivery.ratio + self._presence.hazard * (sample.time - last.time)
        return silent_in_a_row(last.answers.offsets, sample.answers.offsets, min(usual, 1.0))

    def catch_up(self, last: Sample) -> None:
        """Take in the rounds that were only tallied, of which `last` is the latest."""
        if quiet := self._quiet:
            seconds = last.time - self._time
            self._presence.pass_quietly(self._due, quiet, self._polls, seconds, self._delivery)
            self._delivery.pass_rounds(quiet, None if self._offsets else quiet)
            self._shares.pass_rounds(quiet)
            self._quiet = self._polls = 0

    def compare(self, sample: Sample, last: Sample) -> Turn:
        """Set a round beside the one before, which was asked whole too."""
        answers, asked_at = sample.answers, last.polled_at
        ages = dict(zip(answers.offsets.tolist(), answers.ages.tolist(), strict=True))
        fresh, gone = ages.copy(), []
        for (label, degraded), senders in last.senders.items():
            for offset in senders:
                if fresh.pop(offset, None) is None:
                    gone.append((offset, (self._shares.name_of(label), degraded), asked_at))
        young, restarts = (sample.time - asked_at) / 2, 0
        if ages and min(ages.values()) < young:
            restarts = sum(age < young and offset not in fresh for offset, age in ages.items())
        due, gap = dict(self._due), sample.time - last.time
        return Turn(answers.slice, sample.time, sample.polled_at, gap, due, gone, fresh, restarts)

    def observe(self, sample: Sample, turn: Turn) -> None:
        presence, count = self._presence, sample.answers.count
        self._delivery.pass_rounds(1, None if count else 1)
        presence.observe(turn, self._delivery, measures_loss=True)
        self._offsets, self._sizes = sample.answers.offsets.tobytes(), _sizes(sample)
        self._time = sample.time
        self._count(sample)
        busy = (
            count or self._delivery.measured or (presence.turnover.joins_per_second() or 0) > 1e-3
        )
        waiting = presence.silent or (sample.time > sample.polled_at and self.estimate.mean > count)
        self._patience = 0 if waiting or not turn.gap else QUIET_ROUNDS if busy else EMPTY_ROUNDS

    def note_lost_poll(self) -> None:
        """Nobody answered the round before this one, and they had not left."""
        self._presence.expect_bursts(1.0)

    def beliefs(self) -> Iterator[tuple[int, float]]:
        """Each silent member's phase, and a belief that is a half or more if it is counted."""
        kept = set(self.kept)
        for member in self._presence.silent:
            belief = max(0.5, member.benefit) if member in kept else min(0.49, member.benefit)
            yield member.phase, belief

    def _count(self, sample: Sample) -> None:
        presence, silent = self._presence, self._presence.silent
        likely = spread = presence.unheard
        self.kept = [member for member in silent if member.benefit >= 0.5]
        for member in silent:
            likely += member.belief
            spread += member.belief * (1 - member.belief)
        if abs(len(self.kept) - likely) > TOLERANCE:
            ranked = sorted(silent, key=lambda member: (-member.belief, member.phase * 7919 % RING))
            self.kept = [member for member in ranked[: round(likely)] if member.belief > 0.01]

        # Newcomers hear of a poll's later rounds from nobody, so they cannot be named yet.
        late = (presence.turnover.joins_per_second() or 0.0) * (sample.time - sample.polled_at)
        count = sample.answers.count + len(self.kept) + (round(late) if late > TOLERANCE else 0)
        error = sample.answers.count + likely + late - count
        self.estimate = Estimate(float(count), spread + late + error**2)
        self.members = self._with_room_for_exits(self.members.estimate)
        self._due = self._shares.count_whole(self._sizes, [member.status for member in self.kept])

    def _with_room_for_exits(self, before: float) -> Members:
        """Many who fell silent at once are all there or all gone, and one turn cannot say which."""
        count, kept = self.estimate.mean, set(self.kept)
        together = [member for member in self._presence.silent if member.with_others]
        low = count - sum(member in kept for member in together)
        just_gone = sum(member.misses == 1 and member not in kept for member in together)
        high = max(before, count + just_gone) if just_gone else count
        return Members.around(*self.estimate).allowing(low, high)


def _sizes(sample: Sample) -> dict[Status, int]:
    return {status: len(senders) for status, senders in sample.senders.items() if senders}
