"""Whether each group's stream is in trouble here, by the application's counts or the watcher's."""

import logging
import math
import threading
from collections.abc import Callable, Collection, Iterable

from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import SetupError
from protocol.messages import StreamReport
from receiver_agent.reading import HORIZON, SILENCE, Reading, Recent
from receiver_agent.responder import UNMEASURED, Condition

MAX_COUNT = 2**64

log = logging.getLogger("receiver_agent")


class _Counts:
    """What an application has reported of one stream."""

    def __init__(self) -> None:
        self._recent = Recent()
        self._reported_at = -math.inf
        self._idle_since = math.inf

    def add(self, now: float, received: float, lost: float) -> None:
        if self._is_silent() or now >= self._reported_at + HORIZON:
            self._recent = Recent()
        if received or lost or now >= self._reported_at + HORIZON:
            self._idle_since = math.inf
        if not (received or lost):
            self._idle_since = min(self._idle_since, now)
        self._recent.add(now, received, lost)
        self._reported_at = now

    def reading(self, now: float) -> Reading | None:
        if not (totals := self._recent.totals(now)):
            return None
        if self._is_silent():
            return Reading(silent=True)
        return Reading(False, totals[1] / sum(totals)) if sum(totals) else None

    def _is_silent(self) -> bool:
        return self._reported_at >= self._idle_since + SILENCE


class Health:
    """`count` is safe from any thread. All else belongs to the event loop."""

    def __init__(self, max_loss: float) -> None:
        if not (isinstance(max_loss, int | float) and 0 <= max_loss <= 1):
            cure = "write 0.1% as 0.001"
            raise SetupError(f"--max-loss {max_loss!r} is not a share from 0 to 1; {cure}")
        self.watched: Callable[[Group, float], Reading | None] = lambda group, now: None
        self._max_loss = max_loss
        self._lock = threading.Lock()
        self._counts: dict[Group | None, _Counts] = {}
        self._troubles: dict[Group, str] = {}
        self._log = ThrottledLog(log)

    def count(self, groups: Iterable[Group | None], now: float, got: float, lost: float) -> None:
        """Add an application's counts. None stands for each group that has none of its own."""
        if not (0 <= got < MAX_COUNT and 0 <= lost < MAX_COUNT):
            cure = "give the numbers of packets since the last call, each 0 or more"
            raise SetupError(f"received={got!r} and lost={lost!r} are not both counts; {cure}")
        with self._lock:
            for group in groups:
                if group not in self._counts:
                    self._counts[group] = _Counts()
                self._counts[group].add(now, got, lost)

    def keep_only(self, groups: Collection[Group]) -> None:
        self._troubles = {group: it for group, it in self._troubles.items() if group in groups}

    def condition(self, group: Group, now: float) -> Condition:
        # The application comes first: it also knows what is lost past the interface.
        if not (reading := self._reported(group, now) or self.watched(group, now)):
            self._troubles.pop(group, None)
            return UNMEASURED
        lossy = (reading.loss or 0) * reading.maturity > self._max_loss
        self._tell(group, now, reading, "silent" if reading.silent else "lossy" if lossy else "")
        return Condition(StreamReport(reading.silent, reading.loss), reading.silent or lossy)

    def _reported(self, group: Group, now: float) -> Reading | None:
        with self._lock:
            counts = filter(None, (self._counts.get(group), self._counts.get(None)))
            return next(filter(None, (each.reading(now) for each in counts)), None)

    def _tell(self, group: Group, now: float, reading: Reading, trouble: str) -> None:
        if trouble == self._troubles.get(group, ""):
            return
        self._troubles[group] = trouble
        if trouble == "silent":
            message = "%s: no stream is arriving; reporting degraded"
            self._log.warn(trouble, now, message, group.address)
        elif trouble:
            message = "%s: losing %.3g%% of the stream, over the limit of %g%%; reporting degraded"
            shares = 100 * (reading.loss or 0), 100 * self._max_loss
            self._log.warn(trouble, now, message, group.address, *shares)
        else:
            message = "%s: the stream is arriving, and no loss over the limit is seen"
            self._log.inform("mended", now, message, group.address)
