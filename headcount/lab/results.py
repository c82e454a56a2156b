"""A finished simulation: its rounds as columns, how good they were, and their CSV form."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from headcount.lab.simulator import Row

Floats = NDArray[np.float64]

WARM_UP = 0.1
"""The share of a run that is left out of its score."""


class Rounds(NamedTuple):
    t: Floats
    members: Floats
    probability: Floats
    acks: Floats
    estimate: Floats
    low: Floats
    high: Floats
    sent: Floats

    @classmethod
    def collect(cls, rows: Iterable[Row]) -> "Rounds":
        return cls(*np.fromiter(rows, np.dtype((np.float64, len(Row._fields)))).T)

    def after(self, skipped: int) -> "Rounds":
        return Rounds(*(column[skipped:] for column in self))

    def write_csv(self, file: TextIO) -> None:
        file.write(",".join(self._fields) + "\n")
        for t, members, probability, acks, *band, sent in zip(*self, strict=True):
            cells = ",".join("" if math.isnan(value) else f"{value:.2f}" for value in band)
            file.write(f"{t:.12g},{members:.0f},{probability:.6g},{acks:.0f},{cells},{sent:.0f}\n")


class Score(NamedTuple):
    """Over the rounds after the warm-up. What cannot be said is NaN."""

    mean_members: float
    rmse: float
    bias: float
    coverage: float
    """The share of rounds in which the interval, rounded to whole members, held the truth."""
    acks_per_round: float
    peak_acks: float
    """In any one round, the warm-up included."""
    sent_per_round: float
    peak_sent: float
    uncounted: float
    """The share of rounds with no estimate."""

    @classmethod
    def of(cls, rounds: Rounds) -> "Score":
        scored = rounds.after(int(WARM_UP * len(rounds.t)))
        errors = (scored.estimate - scored.members)[~np.isnan(scored.estimate)]
        held = (scored.low - 0.5 <= scored.members) & (scored.members <= scored.high + 0.5)
        return cls(
            mean_members=_mean(scored.members),
            rmse=math.sqrt(_mean(errors**2)),
            bias=_mean(errors),
            coverage=_mean(held[~np.isnan(scored.low)]),
            acks_per_round=_mean(scored.acks),
            peak_acks=float(rounds.acks.max()),
            sent_per_round=_mean(scored.sent),
            peak_sent=float(rounds.sent.max()),
            uncounted=_mean(np.isnan(scored.estimate)),
        )


def _mean(values: NDArray[np.float64 | np.bool_]) -> float:
    return float(values.mean()) if len(values) else math.nan
