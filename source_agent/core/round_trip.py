"""Measures how long a group's ACKs take, and fits its rounds to that.

An ACK's phase says when it was sent, so each one gives its sender's round trip. The reply window
narrows until the slowest fit into the interval. Past that, a round stays open for several
intervals. So a slow member is counted like any other, and no estimator knows of lateness.
"""

import math
from collections import Counter

from protocol.messages import MAX_INTERVAL
from source_agent.core.tuning import (
    CATCH_UP,
    CLEAR_ROUNDS,
    DELAY_MEMORY,
    DELAY_STEP,
    FADED_ACKS,
    HORIZON_INTERVALS,
    HORIZON_SECONDS,
    LEAST_SLOW_ACKS,
    NARROWEST_WINDOW,
    SERIOUS_ACKS,
    SERIOUS_SHARE,
    STRAGGLERS,
    TYPICAL_GAIN,
    TYPICAL_STEP,
    USUAL_ROUND_TRIP,
    WIDEST_WINDOW,
)

BEYOND = 1
"""Step k has the round trips up to horizon × DELAY_STEP ** k, and this one all that are longer."""


class RoundTrip:
    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._widest = min(WIDEST_WINDOW * interval, max(interval - USUAL_ROUND_TRIP, interval / 2))
        self._usual = (1 - CATCH_UP) * interval - self._widest
        self.horizon = max(HORIZON_SECONDS, HORIZON_INTERVALS * interval)
        """The longest round trip that a round waits for."""
        self.typical = 0.0
        """Seconds, the mean of recent rounds. It moves in steps."""
        self.longest = self._usual
        """Seconds within which all ACKs arrive, but for those that are not worth the wait."""
        self.window = self._widest
        """Seconds over which the next poll should spread its replies,"""
        self.length = interval
        """and for which its round should stay open."""
        self.slow: dict[int, float] = {}
        """The recent ACKs that took longer than usual, by step. Old ones weigh less."""
        self.beyond_horizon = False
        """Whether too many of them cannot be waited for."""
        self._acks = self._mean = 0.0
        self._since_beyond = 0
        self._new: Counter[int] = Counter()
        self._new_count, self._new_sum = 0, 0.0

    @property
    def needs_update(self) -> bool:
        """An empty group's does not."""
        return bool(self._new_count or self.slow)

    def measure(self, seconds: float) -> None:
        """One ACK's round trip. While any is `slow`, every ACK's should be given."""
        self._new_count += 1
        if seconds > self._usual:
            seconds = min(seconds, self.horizon * DELAY_STEP)
            self._new[math.ceil(math.log(seconds / self.horizon, DELAY_STEP) - 1e-9)] += 1
        if seconds > 0:
            self._new_sum += seconds

    def discard(self) -> None:
        """The new measurements are of the source's own delay."""
        self._new.clear()
        self._new_count, self._new_sum = 0, 0.0

    def update(self, acks: int, whole: bool) -> None:
        """Take in the new measurements, which are of some of so many ACKs.

        In a group that is asked `whole` every member is waited for.
        """
        self._acks = DELAY_MEMORY * self._acks + acks
        if self._new_count:
            self._follow(self._new_sum / self._new_count)
        if self.slow or self._new:
            slow = {step: DELAY_MEMORY * weight for step, weight in self.slow.items()}
            for step, count in self._new.items():
                slow[step] = slow.get(step, 0.0) + count
            self.slow = {step: weight for step, weight in slow.items() if weight > FADED_ACKS}
            self._fit(max(LEAST_SLOW_ACKS, 0.0 if whole else STRAGGLERS * self._acks))
        self.discard()

    def length_needed(self, window: float) -> float:
        """The seconds that an open round with this window has turned out to need."""
        return self._whole_intervals(window + self.longest)

    def _whole_intervals(self, seconds: float) -> float:
        intervals = math.ceil(seconds / self._interval + CATCH_UP - 1e-6)
        return self._interval * min(intervals, MAX_INTERVAL // self._interval)

    def _follow(self, mean: float) -> None:
        self._mean += TYPICAL_GAIN * (mean - self._mean) if self._mean else mean
        if not self.typical / TYPICAL_STEP <= self._mean <= self.typical * TYPICAL_STEP:
            self.typical = self._mean

    def _fit(self, ignored: float) -> None:
        slower = 0.0
        self.longest = allowed = self._usual
        for step in sorted(self.slow, reverse=True):
            slower += self.slow[step]
            if slower >= ignored:
                self.longest = self.horizon * DELAY_STEP**step
                # The next round has room for an ACK that is a little slower.
                allowed = self.longest * DELAY_STEP
                break
        self._since_beyond = 0 if BEYOND in self._new else self._since_beyond + 1
        serious = self.slow.get(BEYOND, 0.0) >= max(SERIOUS_ACKS, SERIOUS_SHARE * self._acks)
        self.beyond_horizon = serious and self._since_beyond < CLEAR_ROUNDS
        narrowest = NARROWEST_WINDOW * self._interval
        self.length = self._whole_intervals(narrowest + allowed)
        room = self.length - CATCH_UP * self._interval - allowed
        self.window = self._widest if room > self._widest - 1e-9 else max(narrowest, room)
