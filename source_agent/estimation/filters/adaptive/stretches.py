"""The last lap in summary: a few stretches of the ring, each with a slot in the filters' state.

A stretch is one or more neighbouring rounds. Its slot holds the mean level while it was asked.
Each round opens a stretch, and when the slots run out the two neighbours most alike are joined.
So a jump keeps a sharp edge, and an hour of calm takes one slot.
"""

import numpy as np

from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Offsets
from source_agent.estimation.filters.adaptive.bank import Bank
from source_agent.estimation.filters.adaptive.equations import Overlap
from source_agent.estimation.filters.adaptive.motion import LEVEL, MOVING

STATE_SIZE = MOVING + tuning.STRETCHES


class Stretches:
    """Arrays with one entry for each entry of the state. A free slot has width 0."""

    def __init__(self) -> None:
        self.widths = np.zeros(STATE_SIZE, np.int64)
        self.starts = np.zeros(STATE_SIZE, np.int64)
        """How far ahead of the cursor each begins."""
        self.counts = np.zeros(STATE_SIZE)
        self.waits = np.zeros(STATE_SIZE)
        """Seconds since each was asked."""
        self.deliveries = np.ones(STATE_SIZE)

    def branch(self) -> "Stretches":
        other = Stretches()
        vars(other).update({name: array.copy() for name, array in vars(self).items()})
        return other

    @property
    def lap(self) -> Overlap:
        return Overlap(self.widths / RING, self.counts)

    def take(self, width: int, earlier: Offsets) -> Overlap:
        """Move the cursor past those who were heard `earlier`. Returns each stretch's part."""
        ends = self.starts + self.widths
        first, last = np.minimum(self.starts, width), np.minimum(ends, width)
        counts = (earlier.searchsorted(last) - earlier.searchsorted(first)) * 1.0
        self.widths -= last - first
        self.starts -= first
        self.counts -= counts
        return Overlap((last - first) / RING, counts)

    def open(self, bank: Bank, width: int, count: int, delivery: float) -> None:
        """Record the round that the cursor has just passed, at the level of this moment."""
        slot = MOVING + int(self.widths[MOVING:].argmin())
        if self.widths[slot]:
            slot = self._free_a_slot(bank)
        self.starts[slot], self.widths[slot], self.counts[slot] = RING - width, width, count
        self.waits[slot], self.deliveries[slot] = 0, delivery
        form = np.zeros(STATE_SIZE)
        form[LEVEL] = 1
        bank.assign(slot, form)

    def _free_a_slot(self, bank: Bank) -> int:
        order = MOVING + self.starts[MOVING:].argsort()
        older, newer = order[:-1], order[1:]
        levels, widths, waits = bank.mean, self.widths / RING, self.waits
        drift = tuning.LAP_DRIFT * (abs(levels[LEVEL]) + 1) / (waits[order[0]] - waits[order[-1]])
        apart = (levels[older] - levels[newer]) ** 2 + (drift * (waits[older] - waits[newer])) ** 2
        # Ward's criterion: the spread that joining them would hide.
        cost = apart * widths[older] * widths[newer] / (widths[older] + widths[newer])
        cost[self.starts[older] + self.widths[older] != self.starts[newer]] = np.inf
        best = cost.argmin()
        kept, freed = older[best], newer[best]
        if np.isfinite(cost[best]):
            self._join(bank, kept, freed)
        return int(freed)

    def _join(self, bank: Bank, kept: int, freed: int) -> None:
        form = np.zeros(STATE_SIZE)
        pair = [kept, freed]
        form[pair] = self.widths[pair] / self.widths[pair].sum()
        bank.assign(kept, form)
        self.waits[kept], self.deliveries[kept] = form @ self.waits, form @ self.deliveries
        self.widths[kept] += self.widths[freed]
        self.counts[kept] += self.counts[freed]
