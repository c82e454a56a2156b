"""Keeps the reply window short enough for ACKs to arrive within their round."""

from source_agent.core.tuning import (
    LATE_MEMORY,
    LATE_SHARE,
    NARROWEST_WINDOW,
    NARROWING,
    SERIOUS_ACKS,
    SERIOUS_SHARE,
    USUAL_ROUND_TRIP,
    WIDENING,
    WIDEST_WINDOW,
)


class Lateness:
    """Narrows the window quickly while ACKs come late, and widens it slowly while none do.

    Widening finds the limit only by passing it, which costs ACKs. So a step back takes an hour.
    """

    def __init__(self, interval: float) -> None:
        self._widest = min(WIDEST_WINDOW * interval, max(interval - USUAL_ROUND_TRIP, interval / 2))
        self._narrowest = NARROWEST_WINDOW * interval
        self.window = self._widest
        """Seconds over which the next poll should spread its replies."""
        self._late = 0.0
        self._in_time = 0.0

    def record(self, in_time: int, late: int) -> None:
        """Take in one round's arrivals."""
        factor = NARROWING if late > LATE_SHARE * in_time else WIDENING
        self.window = min(self._widest, max(self._narrowest, self.window * factor))
        self._late = LATE_MEMORY * self._late + late
        self._in_time = LATE_MEMORY * self._in_time + in_time

    @property
    def serious(self) -> bool:
        """Whether more than the odd straggler has been late in the last ten rounds or so."""
        return self._late >= SERIOUS_ACKS and self._late > SERIOUS_SHARE * self._in_time
