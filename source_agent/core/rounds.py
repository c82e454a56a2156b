"""One round's ACKs, from the poll to the sample that the estimators get.

A phase is counted once, and only inside the slice that was asked. A round holds at most
MAX_ROUND_ACKS phases and MAX_ROUND_LABELS labels.
"""

from collections import Counter
from dataclasses import dataclass, field

from protocol.errors import Drop
from protocol.messages import Ack, Poll, Stop
from protocol.sampling import NOBODY, RING
from source_agent.core.budget import Limits
from source_agent.core.slice_acks import Parts, SliceAcks, no_answers
from source_agent.core.tuning import REPEAT_PARTS, REPEATS_PER_DOUBLING, YOUNG_REPEAT_ACKS
from source_agent.estimation.evidence.sample import Sample
from source_agent.estimation.evidence.shares import OTHER_LABELS

MAX_ROUND_ACKS = 400_000
PINNED_LIMIT = MAX_ROUND_ACKS // 2
"""Where a round is stopped if there is no budget to say."""
MAX_ROUND_LABELS = 256
MAX_STOPS = 16


@dataclass(slots=True)
class AckCounter:
    """Counts the ACKs to one slice that have one label and status."""

    part: SliceAcks
    cursor: int
    width: int
    ages: dict[int, int]
    """These three are the part's own, at hand for the hot loop."""
    offsets: list[int] = field(default_factory=list)


@dataclass(slots=True)
class Load:
    """The ACKs that have been counted, in all rounds of all groups."""

    acks: int = 0


class Round:
    def __init__(
        self,
        poll: Poll,
        beat: int,
        polled_at: float,
        limits: Limits,
        dropped: Counter[Drop],
        load: Load,
    ) -> None:
        self.poll = poll
        self.beat = beat
        self.number = poll.round + beat
        self.start = polled_at + beat * poll.interval
        self.length = poll.interval
        """Seconds for which it stays open. Late ACKs can make that more than its poll said."""
        self.open = True
        self.acks = self.stops = 0
        self.stop_at = self._limit = min(limits.all, PINNED_LIMIT)
        """The ACKs at which the next stop is sent, if no surprise brings it sooner."""
        self.news: dict[int, Ack] = {}
        """By phase, the counted ACKs that report on the stream, or trouble."""
        self._polled_at = polled_at
        self._dropped, self._load = dropped, load
        self.slices = self._main, self._young, self._recheck = Parts.of(poll, beat, limits)
        self._young_stops = 0
        self._counters: dict[tuple[str, bool], AckCounter] = {}

    def counter_for(self, ack: Ack) -> AckCounter:
        part = self.slices.answered_by(ack)
        counter = AckCounter(part, part.asked.cursor, part.asked.width, part.ages)
        if part is not self._main:
            return counter  # its members' labels are counted on their turn
        known = (ack.label, ack.degraded) in self._counters
        label = ack.label if known or len(self._counters) < MAX_ROUND_LABELS else OTHER_LABELS
        return self._counters.setdefault((label, ack.degraded), counter)

    def add(self, counter: AckCounter, phase: int, age_ms: int) -> bool:
        """Count an ACK, or the reason why not. Returns whether it was counted."""
        offset = (phase - counter.cursor) % RING
        if offset >= counter.width or phase >= RING:
            self._dropped[Drop.OUTSIDE_SLICE] += 1
        elif offset in counter.ages:
            self._dropped[Drop.DUPLICATE] += 1
        elif self.acks >= MAX_ROUND_ACKS:
            self._dropped[Drop.OVERFLOW] += 1
            if counter.part is not self._young:
                self._main.covered = min(self._main.covered, offset + 1)
        else:
            counter.ages[offset] = age_ms
            counter.offsets.append(offset)
            self.acks += 1
            self._load.acks += 1
            return True
        return False

    def note(self, phase: int, ack: Ack) -> None:
        """Keep a counted ACK's news, under the label that it was counted by."""
        if not (ack.recheck or ack.young):
            known = (ack.label, ack.degraded) in self._counters
            self.news[phase] = ack if known else ack._replace(label=OTHER_LABELS)

    @property
    def room(self) -> float:
        """So many more ACKs to the main slice can come before the last needs a `check`."""
        return min(self.stop_at - self.acks, self._main.check_at - len(self._main.ages))

    def check(self, part: SliceAcks, phase: int, now: float) -> Stop | None:
        """The stop that is due, once an ACK has reached `stop_at` or its part's `check_at`.

        If only the young are too many, the sweep is spared.
        """
        if self.acks >= self.stop_at:
            return self.stop(now)
        part.forecast(part.asked.offset(phase), self._share(now))
        if part.expected and sum(it.committed for it in self.parts) >= self._limit:
            return self.stop(now)
        if part is self._young and (self._young_stops or part.committed >= part.limit):
            return self._stop_young(part, now)
        return None

    def stop(self, now: float) -> Stop:
        """Narrow the slice to the receivers whose turn has come.

        A stop travels as long as the poll did, so they will have answered before it arrives.
        It can be lost like any packet, and is repeated for as long as ACKs keep coming.
        """
        for part in self.parts:
            if part is not self._recheck:
                part.cut(self._share(now))
        self.stops += 1
        more = 1 + self._limit // REPEAT_PARTS * 2 ** (self.stops // REPEATS_PER_DOUBLING)
        self.stop_at = self.acks + (more if self.stops < MAX_STOPS else MAX_ROUND_ACKS)
        return self._stop_message()

    def close(self) -> Sample:
        self.open = False
        answers = self._main.answers()
        rechecked = self._recheck.answers() if self._recheck else _NO_RECHECK
        if not (self.acks or self._young):
            return Sample(self.start, self._polled_at, answers, rechecked, labels={}, degraded=0)
        senders = {status: counter.offsets for status, counter in self._counters.items()}
        labels: dict[str, int] = {}
        for (label, _), offsets in senders.items():
            if offsets:
                labels[label] = labels.get(label, 0) + len(offsets)
        return Sample(
            time=self.start,
            polled_at=self._polled_at,
            answers=answers,
            rechecked=rechecked,
            labels=labels,
            degraded=sum(len(offsets) for (_, bad), offsets in senders.items() if bad),
            senders=senders,
            young=self._young.answers() if self._young else None,
            young_age=self.poll.young.age if self._young and self.poll.young else 0.0,
        )

    @property
    def parts(self) -> list[SliceAcks]:
        return [part for part in self.slices if part]

    def _share(self, now: float) -> float:
        return min(1.0, max(0.0, now - self.start) / self.poll.window)

    def _stop_young(self, young: SliceAcks, now: float) -> Stop:
        young.cut(self._share(now))
        self._young_stops += 1
        if self._young_stops < MAX_STOPS:
            young.check_at = len(young.ages) + YOUNG_REPEAT_ACKS * self._young_stops
        return self._stop_message()

    def _stop_message(self) -> Stop:
        return Stop(self.poll.group_id, self.poll.source_id, self.number, self._main.covered)


_NO_RECHECK = no_answers(NOBODY)
