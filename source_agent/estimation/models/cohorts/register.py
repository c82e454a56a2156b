"""Whom the last lap and its young slices heard, when, and at what age.

A table has a column for each entry. Places are offsets ahead of the cursor, so an entry is due when
the sweep reaches its place. They are floats, which hold a phase exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.sampling import RING
from source_agent.estimation.evidence.delivery import AGE_MARGIN
from source_agent.estimation.evidence.sample import Answers, Floats, Sample

PLACE, JOINED, HEARD_AT = range(3)
"""The rows of a table of members."""
END, TIME, SWEPT, ARC_START, ARC_END, JOINS, STANDS_FOR = range(7)
"""The rows of the table of rounds: where its slice ends, when it began, and its count. Then its
young slice, the count there, and the joins that each of those stands for."""


class Passage(NamedTuple):
    """What the sweep found on an arc, beside what was known of it."""

    share: float
    due: Floats
    """Those who were heard there: first by the last lap, then by young slices."""
    swept: int
    """How many are of the first kind."""
    asked_at: Floats
    back: NDArray[np.bool_]
    found: Floats
    """Those who answer now, and were there but not heard a lap ago,"""
    missed_at: Floats
    """and when that was."""
    joined: int
    """Newcomers of whom no young slice had told,"""
    silent: int
    """and how many of them one had asked."""


class Register:
    def __init__(self) -> None:
        self.swept, self.young = np.empty((2, 3, 0))
        self.rounds = np.array([[RING, -np.inf, 0, 0, 0, 0, 0]], float).T
        self._samples: list[Sample] = []
        self._arrivals: list[tuple[Answers, int, float]] = []
        self._rows: list[tuple[float, ...]] = []
        self._width = 0

    @property
    def complete(self) -> bool:
        """Whether it covers a whole lap."""
        return bool(self.rounds[TIME, 0] > -np.inf)

    @property
    def waiting(self) -> bool:
        return bool(self._samples)

    def add(self, sample: Sample, stands: bool, stands_for: float) -> None:
        """Keep a round for the next passage. Of one that does not stand, only the young count."""
        young, swept = sample.young, sample.answers
        assert young
        arc = self._width + swept.slice.offset(young.slice.cursor)
        if young.count:
            self._arrivals.append((young, arc, sample.time))
        if stands:
            self._samples.append(sample)
            self._width += swept.slice.width
        end, arc_end = self._width + RING, arc + young.slice.width
        count = swept.count * stands
        self._rows.append((end, sample.time, count, arc, arc_end, young.count, stands_for))

    def pass_on(self) -> Passage:
        """Move the cursor over the rounds that wait."""
        samples, width = self._samples, self._width
        rounds = np.concatenate([self.rounds, np.array(self._rows, float).T], axis=1)
        ends = np.array([it.answers.slice.width for it in samples]).cumsum()
        starts = [0, *ends[:-1].tolist()]
        heard = _table([(it.answers, at, it.time) for it, at in zip(samples, starts, strict=True)])
        young = self.young
        if self._arrivals:
            young = np.concatenate([young, _table(self._arrivals)], axis=1)

        swept, reached = int(self.swept[PLACE].searchsorted(width)), young[PLACE] < width
        due = np.concatenate([self.swept[:, :swept], young.compress(reached, axis=1)], axis=1)
        asked_at = np.array([it.time for it in samples])[ends.searchsorted(due[PLACE], "right")]
        back, strange = np.zeros(due.shape[1], bool), np.ones(heard.shape[1], bool)
        if len(strange):
            match = np.minimum(heard[PLACE].searchsorted(due[PLACE]), len(strange) - 1)
            # A host that has restarted may have its old phase, but not its old age.
            same_stay = heard[JOINED, match] < due[HEARD_AT] + AGE_MARGIN
            back = (heard[PLACE, match] == due[PLACE]) & same_stay
            strange[match[back]] = False

        strangers = heard.compress(strange, axis=1)
        missed_at = rounds[TIME, rounds[END].searchsorted(strangers[PLACE], "right")]
        old = strangers[JOINED] <= missed_at
        places, joined = strangers[:HEARD_AT].compress(~old, axis=1)
        first = rounds.take(rounds[TIME].searchsorted(joined), axis=1, mode="clip")
        asked = (first[ARC_START] <= places) & (places < first[ARC_END])
        # Whoever joined before the first young slice was not asked by it.
        silent = np.count_nonzero(asked & (joined > rounds[TIME, int(not self.complete)]))

        heard[PLACE] += RING
        self.swept = np.concatenate([self.swept[:, swept:], heard], axis=1)
        self.young = young.compress(~reached, axis=1)
        self.rounds = rounds[:, rounds[END].searchsorted(width, "right") :]
        self.swept[PLACE] -= width
        self.young[PLACE] -= width
        self.rounds[END] -= width
        self.rounds[ARC_START : ARC_END + 1] -= width
        self._samples, self._arrivals, self._rows, self._width = [], [], [], 0
        found = strangers.compress(old, axis=1), missed_at[old]
        return Passage(width / RING, due, swept, asked_at, back, *found, len(places), int(silent))


def _table(slices: Sequence[tuple[Answers, int, float]]) -> Floats:
    """The members who answered some slices. Each comes with its place and its time."""
    answers, starts, times = zip(*slices, strict=True)
    table = np.array([starts, times, times], float).repeat([it.count for it in answers], axis=1)
    table[PLACE] += np.concatenate([it.offsets for it in answers])
    table[JOINED] -= np.concatenate([it.ages for it in answers])
    return table
