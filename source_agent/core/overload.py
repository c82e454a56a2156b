"""Notices when the source itself is behind, so that it does not blame the network."""

import math

from agent_common.throttle import ThrottledLog
from source_agent.core.no_count import NoCount
from source_agent.core.tuning import BEHIND, LEAST_LAG, LEAST_STALL, OVERLOAD_MEMORY, STALL


class Overload:
    def __init__(self, interval: float, log: ThrottledLog) -> None:
        self._interval = interval
        self._log = log
        self._behind = max(BEHIND * interval, LEAST_LAG)
        self._behind_at = -math.inf
        self._judged_at = -math.inf
        self._rounds = self._late_rounds = 0

    def recent(self, now: float) -> bool:
        return now - self._behind_at < OVERLOAD_MEMORY * self._interval

    def record(self, lag: float, now: float) -> None:
        """A round has ended, so many seconds after it should have."""
        self._rounds += 1
        if lag > self._behind:
            self._behind_at = now
            self._late_rounds += 1
            if lag > max(STALL * self._interval, LEAST_STALL):
                cause = f"a round ended {lag:.1f} s late, and is not counted"
                self.warn(now, cause, "was paused, or is overloaded")
        if now - self._judged_at > OVERLOAD_MEMORY * self._interval:
            if self._late_rounds > max(2, self._rounds / 2):
                self.warn(now, f"{self._late_rounds} of its last {self._rounds} rounds ended late")
            self._judged_at, self._rounds, self._late_rounds = now, 0, 0

    def note_backlog(self, now: float) -> None:
        """A round must end while ACKs still wait to be read."""
        self._behind_at = now

    def warn(self, now: float, cause: str, state: str = "is overloaded") -> None:
        self._log.warn(state, now, "the source %s: %s; %s", state, cause, NoCount.OVERLOADED.cure)
