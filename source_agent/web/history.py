"""A group's last rounds, for the live page."""

import math
import time
from array import array
from bisect import bisect_right
from collections.abc import Iterable

from pydantic import BaseModel

from source_agent.core.record import RoundRecord
from source_agent.web.cursor import Cursor

MAX_ROUNDS = 900

_COLUMNS = ("members", "low", "high", "acks_per_second", "delivery_ratio")
ROW_BYTES = array("d").itemsize + len(_COLUMNS) * array("f").itemsize
_NO_COUNT = (math.nan,) * 3


class Series(BaseModel):
    """The body of /api/v1/history: columns of equal length, from the oldest round on."""

    group: str
    time: list[float]
    members: list[float | None]
    low: list[float | None]
    high: list[float | None]
    acks_per_second: list[float]
    delivery_ratio: list[float | None]
    truth: list[float | None] | None
    """Only the demo knows it."""


class History:
    """Keeps the rows end to end in one array, with NaN for what was not known: 26 kB at most."""

    def __init__(self, group: str) -> None:
        self.started_at = time.monotonic()
        self.cursor = Cursor()
        """Counts the rounds that were ever added."""
        self.member_seconds = self.counted_seconds = 0.0
        """Since the start: the count summed over time, and the time for which it was known."""
        self.is_empty = False
        """Whether the last round had no member, and nobody who is cut off."""
        self.group = group
        self._times = array("d")
        self._cells = array("f")
        self._truths: dict[float, float] = {}
        """By time."""

    def add(self, record: RoundRecord) -> None:
        delivery = math.nan if record.delivery is None else record.delivery
        members, low, high = record.members or _NO_COUNT
        high = math.nan if record.partial else high
        self._cells.fromlist([members, low, high, record.acks_per_second, delivery])
        self.is_empty = members < 0.5 and not record.troubled
        self._times.append(record.ended_at)
        self.cursor.changes += 1
        if record.members and record.observed_at == record.ended_at:
            seconds = record.ended_at - record.started_at
            self.member_seconds += record.members.estimate * seconds
            self.counted_seconds += seconds
        if len(self._times) > MAX_ROUNDS:
            self._truths.pop(self._times.pop(0), None)
            del self._cells[: len(_COLUMNS)]

    def note_truth(self, size: float) -> None:
        """The group's true size in the last round, which only the demo knows."""
        self._truths[self._times[-1]] = size

    def members_at(self, times: Iterable[float], within: float) -> list[int | None]:
        """The count at each time, by the last round that ended at most `within` before it."""
        counts: list[int | None] = []
        for at in times:
            i = bisect_right(self._times, at) - 1
            near = i >= 0 and at - self._times[i] <= within
            count = self._cells[i * len(_COLUMNS)] if near else math.nan
            counts.append(None if math.isnan(count) else round(count))
        return counts

    def series(self, wall_offset: float, last: int = MAX_ROUNDS) -> Series:
        """Times become Unix time only here, so a step of the wall clock leaves them in order."""
        first, width = max(0, len(self._times) - last), len(_COLUMNS)
        columns = {name: self._cells[first * width + i :: width] for i, name in enumerate(_COLUMNS)}
        times = self._times[first:]
        columns["time"] = array("d", (at + wall_offset for at in times))
        columns["truth"] = array("f", (self._truths.get(at, math.nan) for at in times))
        known = {
            name: [None if math.isnan(cell) else round(cell, 3) for cell in column]
            for name, column in columns.items()
        }
        truth = known["truth"] if any(cell is not None for cell in known["truth"]) else None
        return Series.model_validate({**known, "group": self.group, "truth": truth})
