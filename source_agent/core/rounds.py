"""One round's ACKs, from the poll to the sample that the estimators get.

A phase is counted once, and only inside the slice that was asked. A round holds at most
MAX_ROUND_ACKS phases and MAX_ROUND_LABELS labels.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from protocol.errors import Drop
from protocol.messages import Ack, Poll, Stop
from protocol.sampling import NOBODY, RING, Slice, place_reached
from source_agent.core.budget import Limits
from source_agent.core.tuning import REPEAT_PARTS, REPEATS_PER_DOUBLING, YOUNG_REPEAT_ACKS
from source_agent.estimation.evidence.sample import Answers, Sample
from source_agent.estimation.evidence.shares import OTHER_LABELS

MAX_ROUND_ACKS = 400_000
PINNED_LIMIT = MAX_ROUND_ACKS // 2
"""Where a round is stopped if p is pinned, and there is no budget to say."""
MAX_ROUND_LABELS = 256
MAX_STOPS = 16

_NO_OFFSETS, _NO_AGES = np.empty(0, np.int64), np.empty(0)


@dataclass(slots=True)
class AckCounter:
    """Counts the ACKs to one slice that have one label and status."""

    cursor: int
    width: int
    ages: dict[int, int]
    """Milliseconds, by offset into the slice. The counters of one slice share this."""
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
        self.open = True
        self.acks = 0
        self.stops = 0
        self.check_at = min(limits)
        """Before so many ACKs, no stop can be due."""
        self._polled_at = polled_at
        self._limit = self._stop_at = limits.all
        self._young_stop_at = limits.young
        self._young_stops = 0
        self._dropped = dropped
        self._load = load
        self._asked = poll.slice_at(beat)
        self._covered = self._asked.width
        self._rechecked = NOBODY if beat else poll.recheck
        self._young = self._young_covered = NOBODY if beat else poll.young_slice
        self._ages: dict[int, int] = {}
        self._young_ages: dict[int, int] = {}
        self._recheck_ages: dict[int, int] = {}
        self.news: dict[int, Ack] = {}
        """By phase, the counted ACKs that report on the stream, or trouble."""
        self._counters: dict[tuple[str, bool], AckCounter] = {}

    def counter_for(self, ack: Ack) -> AckCounter:
        asked, ages = self._slice_of(ack)
        counter = AckCounter(asked.cursor, asked.width, ages)
        if ack.recheck or ack.young:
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
            if counter.ages is not self._young_ages:
                self._covered = min(self._covered, offset + 1)
        else:
            counter.ages[offset] = age_ms
            counter.offsets.append(offset)
            self.acks += 1
            self._load.acks += 1
            return True
        return False

    def needs_stop(self) -> bool:
        room = min(self._stop_at - self.acks, self._young_stop_at - len(self._young_ages))
        self.check_at = self.acks + room
        return room <= 0

    def note(self, phase: int, ack: Ack) -> None:
        """Keep a counted ACK's news, under the label that it was counted by."""
        if not (ack.recheck or ack.young):
            known = (ack.label, ack.degraded) in self._counters
            self.news[phase] = ack if known else ack._replace(label=OTHER_LABELS)

    def stop(self, now: float, whole: bool = False) -> Stop:
        """Narrow the slice to the receivers whose turn has come.

        A stop travels as long as the poll did, so they will have answered before it arrives.
        It can be lost like any packet, and is repeated for as long as ACKs keep coming.
        If only the young are too many, and not the `whole` is to be stopped, the sweep is spared.
        """
        self.check_at = 0
        share = min(1.0, max(0.0, now - self.start) / self.poll.window)
        ids = self.poll.group_id, self.poll.source_id, self.number
        if self.poll.young:
            self._stop_young(place_reached(share, self.poll.young.shape))
            if not whole and self.acks < self._stop_at:
                return Stop(*ids, self._covered)
        reached = round(self._asked.width * place_reached(share, self.poll.shape))
        self._covered = max(1, min(self._covered, reached))
        self.stops += 1
        more = 1 + self._limit // REPEAT_PARTS * 2 ** (self.stops // REPEATS_PER_DOUBLING)
        self._stop_at = self.acks + (more if self.stops < MAX_STOPS else MAX_ROUND_ACKS)
        return Stop(*ids, self._covered)

    def _stop_young(self, place: float) -> None:
        width = max(1, min(self._young_covered.width, round(self._young.width * place)))
        self._young_covered = self._young._replace(width=width)
        self._young_stops += 1
        more = (
            YOUNG_REPEAT_ACKS * self._young_stops
            if self._young_stops < MAX_STOPS
            else MAX_ROUND_ACKS
        )
        self._young_stop_at = len(self._young_ages) + more

    def close(self) -> Sample:
        self.open = False
        young = self.poll.young
        if not (self.acks or young):
            nobody = _nobody(*self._asked[:2], self._covered), _nobody(*self._rechecked)
            return Sample(self.start, self._polled_at, *nobody, labels={}, degraded=0)
        labels: dict[str, int] = {}
        for (label, _), counter in self._counters.items():
            if counter.offsets:
                labels[label] = labels.get(label, 0) + len(counter.offsets)
        return Sample(
            time=self.start,
            polled_at=self._polled_at,
            answers=_answers(Slice(*self._asked[:2], self._covered), self._ages),
            rechecked=_answers(self._rechecked, self._recheck_ages),
            labels=labels,
            degraded=sum(
                len(counter.offsets) for (_, bad), counter in self._counters.items() if bad
            ),
            senders={status: counter.offsets for status, counter in self._counters.items()},
            young=_answers(self._young_covered, self._young_ages) if young else None,
            young_age=young.age if young else 0.0,
        )

    def note_late(self, ack: Ack) -> Drop:
        """Why an ACK that comes after the round's end is dropped: LATE only the first time."""
        asked, ages = self._slice_of(ack)
        if (offset := asked.offset(ack.phase)) >= asked.width:
            return Drop.OUTSIDE_SLICE
        if offset in ages:
            return Drop.DUPLICATE
        if len(ages) < self._limit:
            ages[offset] = 0
        return Drop.LATE

    def _slice_of(self, ack: Ack) -> tuple[Slice, dict[int, int]]:
        if ack.young:
            return self._young, self._young_ages
        return (self._rechecked, self._recheck_ages) if ack.recheck else (self._asked, self._ages)


@lru_cache(maxsize=2048)
def _nobody(salt: int, cursor: int, width: int) -> Answers:
    """An empty group's rounds are all alike."""
    return _answers(Slice(salt, cursor, width), {})


def _answers(covered: Slice, ages: dict[int, int]) -> Answers:
    if not ages:
        return Answers(covered, _NO_OFFSETS, _NO_AGES)
    offsets = np.fromiter(ages, np.int64, len(ages))
    order = offsets.argsort()
    offsets, seconds = offsets[order], np.fromiter(ages.values(), float, len(ages))[order] / 1e3
    if offsets[-1] < covered.width:
        return Answers(covered, offsets, seconds)
    inside = offsets.searchsorted(covered.width)
    return Answers(covered, offsets[:inside], seconds[:inside])
