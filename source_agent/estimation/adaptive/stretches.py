"""The last lap in summary: a few stretches of the ring, each with a slot in the filters' state.

A stretch is one or more neighbouring rounds. Its slot holds the mean level while it was asked.
Each round opens a stretch, and when the slots run out the two neighbours most alike are joined.
So a jump keeps a sharp edge, and an hour of calm takes one slot.
"""

import numpy as np

from protocol.sampling import RING
from source_agent.estimation.adaptive.bank import FIRST_SLOT, LEVEL, Bank
from source_agent.estimation.ledger import Recall
from source_agent.estimation.sample import Floats

SLOTS = 24
LAP_DRIFT = 0.02
"""In choosing what to join, a lap apart in time counts as this much apart in level."""


class Stretches:
    """Arrays with one entry for each entry of the state. A free slot has width 0."""

    def __init__(self) -> None:
        size = FIRST_SLOT + SLOTS
        self.widths = np.zeros(size, np.int64)
        self.starts = np.zeros(size, np.int64)
        """How far ahead of the cursor each begins."""
        self.counts = np.zeros(size)
        self.times = np.zeros(size)
        self.deliveries = np.ones(size)

    def clear(self) -> None:
        self.widths[:] = self.counts[:] = 0

    def take(self, width: int, recall: Recall) -> tuple[Floats, Floats]:
        """Move the cursor on. Returns the share of the ring, and the count, that each gave up."""
        ends = self.starts + self.widths
        first, last = np.minimum(self.starts, width), np.minimum(ends, width)
        counts = (recall.offsets.searchsorted(last) - recall.offsets.searchsorted(first)) * 1.0
        self.widths -= last - first
        self.starts -= first
        self.counts -= counts
        return (last - first) / RING, counts

    def open(self, bank: Bank, width: int, count: int, time: float, delivery: float) -> None:
        """Record the round that the cursor has just passed, at the level of this moment."""
        slot = FIRST_SLOT + int(self.widths[FIRST_SLOT:].argmin())
        if self.widths[slot]:
            slot = self._free_a_slot(bank)
        self.starts[slot], self.widths[slot], self.counts[slot] = RING - width, width, count
        self.times[slot], self.deliveries[slot] = time, delivery
        form = np.zeros(bank.size)
        form[LEVEL] = 1
        bank.assign(slot, form)

    def _free_a_slot(self, bank: Bank) -> int:
        order = FIRST_SLOT + self.starts[FIRST_SLOT:].argsort()
        older, newer = order[:-1], order[1:]
        levels, widths, times = bank.mean, self.widths / RING, self.times
        drift = LAP_DRIFT * (abs(levels[LEVEL]) + 1) / (times[order[-1]] - times[order[0]])
        apart = (levels[older] - levels[newer]) ** 2 + (drift * (times[older] - times[newer])) ** 2
        # Ward's criterion: the spread that joining them would hide.
        cost = apart * widths[older] * widths[newer] / (widths[older] + widths[newer])
        cost[self.starts[older] + self.widths[older] != self.starts[newer]] = np.inf
        best = cost.argmin()
        kept, freed = older[best], newer[best]
        if np.isfinite(cost[best]):
            self._join(bank, kept, freed)
        return int(freed)

    def _join(self, bank: Bank, kept: int, freed: int) -> None:
        form = np.zeros(bank.size)
        pair = [kept, freed]
        form[pair] = self.widths[pair] / self.widths[pair].sum()
        bank.assign(kept, form)
        self.times[kept], self.deliveries[kept] = form @ self.times, form @ self.deliveries
        self.widths[kept] += self.widths[freed]
        self.counts[kept] += self.counts[freed]
