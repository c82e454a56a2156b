"""Who answered during the last lap of a sweep: when, and under which label.

The visits always cover the ring exactly once, starting at the cursor. An arc that was never
asked is a blank visit. So is one that did not fit under the caps: the cursor frees room only as
it passes the remembered arc, so that arc stays the same, a fixed subsample of the group.

Newcomers who answered a young slice are kept too, until the sweep reaches them. A group that is
asked whole has a lap of one visit.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.sampling import RING, Slice
from source_agent.estimation.evidence.sample import Codes, Floats, Offsets, Sample

MAX_PHASES = 2_000_000
MAX_VISITS = 30_000
MAX_NEWCOMERS = 300_000

PLACE, HEARD_AT = range(2)
"""The rows of a table that has a column for each member. A place is an offset ahead of the cursor,
and a float holds it exactly."""
NO_MEMBERS: Floats = np.empty((2, 0))


class Visit(NamedTuple):
    """One round's answers, or the part of them that the sweep has not come back to."""

    width: int
    offsets: Offsets = np.empty(0, np.int64)
    codes: Codes = np.empty(0, np.uint8)
    time: float = -math.inf
    polled_at: float = -math.inf

    @property
    def blank(self) -> bool:
        return self.time == -math.inf

    def split(self, width: int) -> tuple["Visit", "Visit"]:
        _, offsets, codes, time, polled_at = self
        if not len(offsets):
            return Visit(width, *self[1:]), Visit(self.width - width, *self[1:])
        at = offsets.searchsorted(width)
        return (
            Visit(width, offsets[:at], codes[:at], time, polled_at),
            Visit(self.width - width, offsets[at:] - width, codes[at:], time, polled_at),
        )


class Recall(NamedTuple):
    """The ledger's record of a slice that is being asked again."""

    visits: Sequence[Visit]
    """They cover the slice exactly."""
    offsets: Offsets
    """Who answered then, sorted."""
    newcomers: Floats
    """A table of those in the slice whom a young slice has heard since."""
    continues: bool
    """Whether the slice follows on from the last. If not, the ledger starts afresh."""
    complete: bool
    """Whether all of the slice was asked a lap ago."""
    room: bool
    """Whether the ledger will remember this round."""
    rest: Visit | None = None
    """What is left of the last visit, beyond the slice."""


class Ledger:
    newcomers: Floats
    """A table of those whom a young slice has heard, and the sweep has not reached since."""

    def __init__(self) -> None:
        self.last: Sample | None = None
        """The last round that was recorded."""
        self.laps = 0.0
        """The shares of the ring that were asked, added up."""
        self._next: tuple[int, int] | None = None
        self._clear()

    @property
    def complete(self) -> bool:
        """Whether it holds the whole of the last lap."""
        return not self._blank

    @property
    def oldest(self) -> float:
        """When the arc at the cursor was last asked."""
        return self._visits[0].time

    def phases(self) -> Offsets:
        """Everyone whom the last lap heard."""
        return (_offsets(self._visits) + (self._next[1] if self._next else 0)) % RING

    def recall(self, asked: Slice) -> Recall:
        if self._next != asked[:2]:
            blank = Visit(asked.width)
            return Recall([blank], blank.offsets, NO_MEMBERS, False, complete=False, room=True)
        visits, wanted, rest, complete = [], asked.width, None, True
        for visit in self._visits:
            if visit.width > wanted:
                visit, rest = visit.split(wanted)
            visits.append(visit)
            complete = complete and not visit.blank
            if not (wanted := wanted - visit.width):
                break
        offsets, newcomers = _offsets(visits), self.newcomers
        if newcomers.size:
            newcomers = newcomers.compress(newcomers[PLACE] < asked.width, axis=1)
        room = (
            self.size - len(offsets) < MAX_PHASES and len(self._visits) - len(visits) < MAX_VISITS
        )
        return Recall(visits, offsets, newcomers, True, complete, room, rest)

    def note_newcomers(self, sample: Sample) -> None:
        """Keep those who answered a round's young slice, before the round itself is recorded."""
        young = sample.young
        if young and young.count and self.newcomers.shape[1] < MAX_NEWCOMERS:
            table = np.full((2, young.count), sample.time, float)
            table[PLACE] = young.offsets + sample.answers.slice.offset(young.slice.cursor)
            self.newcomers = np.concatenate([self.newcomers, table], axis=1)

    def record(self, sample: Sample, recall: Recall, codes: Codes, rounds: int = 1) -> None:
        """Move the cursor over a slice, which was asked in so many `rounds` alike."""
        answers = sample.answers
        salt, cursor, width = answers.slice
        if recall.continues:
            self._forget(recall, width)
        else:
            self._clear(RING - width)
        self._next, self.last = (salt, (cursor + width) % RING), sample
        self.laps += rounds * width / RING
        visits = self._visits
        if recall.room:
            visits.append(Visit(width, answers.offsets, codes, sample.time, sample.polled_at))
            self.size += answers.count
        else:
            self._blank += width
            visits.append(Visit(width + (visits.pop().width if visits and visits[-1].blank else 0)))

    def _clear(self, width: int = RING) -> None:
        self.size = 0
        """How many the last lap heard."""
        self.newcomers = NO_MEMBERS
        self._visits = deque([Visit(width)] if width else [])
        self._blank = width

    def _forget(self, recall: Recall, width: int) -> None:
        for visit in recall.visits:
            self._visits.popleft()
            self._blank -= visit.width * visit.blank
        if recall.rest:
            self._visits.appendleft(recall.rest)
        self.size -= len(recall.offsets)
        if self.newcomers.size:
            self.newcomers = self.newcomers.compress(self.newcomers[PLACE] >= width, axis=1)
            self.newcomers[PLACE] -= width


def table_of(visits: Sequence[Visit]) -> Floats:
    """The members of some visits that follow one another."""
    times = np.array([it.time for it in visits]).repeat([len(it.offsets) for it in visits])
    return np.array([_offsets(visits), times])


def _offsets(visits: Sequence[Visit]) -> Offsets:
    parts, start = [], 0
    for visit in visits:
        parts.append(visit.offsets + start if start else visit.offsets)
        start += visit.width
    return np.concatenate(parts) if len(parts) > 1 else parts[0]
