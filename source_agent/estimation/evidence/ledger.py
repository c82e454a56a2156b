"""Who answered during the last lap of a sweep, in cursor order.

The visits always cover the ring exactly once, starting at the cursor. An arc that was never
asked is a blank visit. So is one that did not fit under the caps: the cursor frees room only as
it passes the remembered arc, so that arc stays the same, a fixed subsample of the group.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.sampling import RING, Slice
from source_agent.estimation.evidence.sample import Codes, Floats, Offsets, Sample

MAX_PHASES = 2_000_000
MAX_VISITS = 30_000

_NO_OFFSETS: Offsets = np.empty(0, np.int64)
_NO_CODES: Codes = np.empty(0, np.uint8)


class _Visit(NamedTuple):
    width: int
    offsets: Offsets = _NO_OFFSETS
    polled_at: float = -math.inf
    codes: Codes = _NO_CODES

    @property
    def blank(self) -> bool:
        return self.polled_at == -math.inf


@dataclass(frozen=True)
class Recall:
    """The ledger's record of a slice that is being asked again."""

    offsets: Offsets
    """Who answered then, sorted."""
    ends: Offsets
    polled_at: Floats
    """The slice's parts: the offset at which each ends, and when it was asked (−inf if never)."""
    continues: bool
    """Whether the slice follows on from the last. If not, the ledger starts afresh."""
    room: bool
    """Whether the ledger will remember this round."""
    codes: Codes
    """The label of each who answered then."""
    complete: bool
    """Whether all of the slice was asked a lap ago."""

    def asked_at(self, offsets: Offsets) -> Floats:
        return self.polled_at[self.ends.searchsorted(offsets, "right")]


class Ledger:
    def __init__(self) -> None:
        self._next: tuple[int, int] | None = None
        self._clear()

    @property
    def complete(self) -> bool:
        """Whether it holds the whole of the last lap."""
        return not self._blank

    @property
    def size(self) -> int:
        return self._phases

    @property
    def oldest(self) -> float:
        """When the arc at the cursor was last asked."""
        return self._visits[0].polled_at

    def phases(self) -> Offsets:
        """Everyone in it."""
        parts, start = [], self._next[1] if self._next else 0
        for visit in self._visits:
            parts.append(visit.offsets + start)
            start += visit.width
        return np.concatenate(parts) % RING

    def recall(self, asked: Slice) -> Recall:
        continues = self._next == (asked.salt, asked.cursor)
        offsets, codes, ends, times, start = [], [], [], [], 0
        for visit in self._visits if continues else [_Visit(RING)]:
            offsets.append(visit.offsets + start)
            codes.append(visit.codes)
            start += visit.width
            ends.append(start)
            times.append(visit.polled_at)
            if start >= asked.width:
                break
        heard = np.concatenate(offsets)
        heard = heard[: heard.searchsorted(asked.width)]
        polled_at = np.array(times, float)
        fits = self._phases - len(heard) < MAX_PHASES and len(self._visits) - len(ends) < MAX_VISITS
        labels = np.concatenate(codes)[: len(heard)]
        room, complete = fits or not continues, -math.inf not in times
        return Recall(heard, np.array(ends), polled_at, continues, room, labels, complete)

    def record(self, sample: Sample, recall: Recall, codes: Codes) -> None:
        salt, cursor, width = sample.answers.slice
        if not recall.continues:
            self._clear()
        self._next = salt, (cursor + width) % RING
        self._forget(width)
        self._blank += 0 if recall.room else width
        if recall.room:
            self._visits.append(_Visit(width, sample.answers.offsets, sample.polled_at, codes))
            self._phases += sample.answers.count
        elif self._visits and self._visits[-1].blank:
            self._visits[-1] = _Visit(self._visits[-1].width + width)
        else:
            self._visits.append(_Visit(width))

    def _clear(self) -> None:
        self._visits = deque([_Visit(RING)])
        self._phases = 0
        self._blank = RING

    def _forget(self, width: int) -> None:
        while width > 0:
            visit = self._visits.popleft()
            self._blank -= min(width, visit.width) if visit.blank else 0
            rest = visit.offsets[visit.offsets.searchsorted(width) :] - width
            self._phases -= len(visit.offsets) - len(rest)
            if visit.width > width:
                codes = visit.codes[len(visit.offsets) - len(rest) :]
                self._visits.appendleft(_Visit(visit.width - width, rest, visit.polled_at, codes))
            width -= visit.width
