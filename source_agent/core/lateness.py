"""Keeps the reply window short enough for ACKs to arrive within their round."""

WIDEST_WINDOW = 0.8
NARROWEST_WINDOW = 0.25
USUAL_ROUND_TRIP = 0.1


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
        factor = 0.7 if late > 0.02 * in_time else 1.0001
        self.window = min(self._widest, max(self._narrowest, self.window * factor))
        self._late = 0.9 * self._late + late
        self._in_time = 0.9 * self._in_time + in_time

    @property
    def serious(self) -> bool:
        """Whether more than the odd straggler has been late in the last ten rounds or so."""
        return self._late >= 2 and self._late > 0.05 * self._in_time
