"""A group's last rounds, for the live page."""

import math
from array import array

from pydantic import BaseModel

from source_agent.core.snapshot import Brief

MAX_ROUNDS = 900

_COLUMNS = ("members", "low", "high", "acks_per_second", "delivery_ratio", "truth")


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
    """Keeps the rows end to end in one array, with NaN for what was not known: 30 kB at most."""

    def __init__(self, group: str) -> None:
        self._group = group
        self._times = array("d")
        self._cells = array("f")

    def add(self, brief: Brief, now: float, truth: float | None = None) -> None:
        row = *(brief.members or (None, None, None)), brief.acks_per_second, brief.delivery, truth
        self._cells.extend([math.nan if cell is None else cell for cell in row])
        self._times.append(now)
        if len(self._times) > MAX_ROUNDS:
            del self._times[0], self._cells[: len(_COLUMNS)]

    def series(self, wall_offset: float) -> Series:
        """Times become Unix time only here, so a step of the wall clock leaves them in order."""
        columns = {name: self._cells[i :: len(_COLUMNS)] for i, name in enumerate(_COLUMNS)}
        columns["time"] = array("d", (time + wall_offset for time in self._times))
        known = {
            name: [None if math.isnan(cell) else round(cell, 3) for cell in column]
            for name, column in columns.items()
        }
        truth = known["truth"] if any(cell is not None for cell in known["truth"]) else None
        return Series.model_validate({**known, "group": self._group, "truth": truth})
