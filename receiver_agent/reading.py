"""What is known of one stream's last seconds, whoever measured it."""

from collections import deque
from typing import NamedTuple

HORIZON = 15.0
"""Seconds that a figure covers. At 1 Mb/s, one lost packet is then under the default limit."""
SILENCE = 3.0
MAX_LOSS = 0.001


class Reading(NamedTuple):
    silent: bool
    loss: float | None = None
    maturity: float = 1.0
    """The share of HORIZON that has been measured. A young figure swings with each packet."""


class Recent:
    """Packets received and lost over the last HORIZON seconds, kept by the second."""

    def __init__(self) -> None:
        self._seconds: deque[list[float]] = deque(maxlen=int(HORIZON) + 1)

    def add(self, now: float, received: float, lost: float) -> None:
        if not self._seconds or now >= self._seconds[-1][0] + 1:
            self._seconds.append([now, 0.0, 0.0])
        second = self._seconds[-1]
        second[1] += received
        second[2] += lost

    def totals(self, now: float) -> tuple[float, float] | None:
        """Received and lost, or None if nothing was added in that time."""
        live = [second for second in self._seconds if second[0] > now - HORIZON]
        return (sum(it[1] for it in live), sum(it[2] for it in live)) if live else None
