"""What one round brought in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from protocol.sampling import Slice

Floats = NDArray[np.float64]
Offsets = NDArray[np.int64]
Codes = NDArray[np.uint8]


@dataclass(slots=True)
class Answers:
    slice: Slice
    """The part of the ring that had its chance to answer: less than was asked, after a stop."""
    offsets: Offsets
    """Each answer's phase, less the slice's cursor. Sorted, and all inside the slice."""
    ages: Floats
    """Each answer's age in seconds, in the same order."""

    @property
    def count(self) -> int:
        return len(self.offsets)

    @property
    def youngest(self) -> float:
        """The least age. NumPy's `min` costs several times as much on so few."""
        return float(self.ages[self.ages.argmin()]) if len(self.ages) else math.inf


@dataclass(slots=True)
class Sample:
    time: float
    """When the round began."""
    polled_at: float
    """When its poll was sent: earlier than `time` in a round that an older poll holds for."""
    answers: Answers
    rechecked: Answers
    labels: Mapping[str, int]
    degraded: int
    senders: Mapping[tuple[str, bool], Sequence[int]] = field(default_factory=dict)
    """The offsets that answered with each label, well or degraded. In no order, and after a stop
    some lie beyond the slice."""
    young: Answers | None = None
    """The answers to the young slice, if one was asked,"""
    young_age: float = 0.0
    """and the seconds before `time` in which their senders joined."""


def among(offsets: Offsets, others: Offsets) -> NDArray[np.bool_]:
    """For each offset, whether the sorted `others` has it."""
    if not len(others):
        return np.zeros(len(offsets), bool)
    found: NDArray[np.bool_] = others.take(others.searchsorted(offsets), mode="clip") == offsets
    return found
