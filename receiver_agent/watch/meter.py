"""One group's stream on one interface, without I/O: datagrams and `now` in, a reading out."""

import math
from collections.abc import Sequence

from receiver_agent.reading import HORIZON, SILENCE, Reading, Recent
from receiver_agent.watch.formats import FORMATS
from receiver_agent.watch.formats.interface import Format, Tally
from receiver_agent.watch.formats.rtp import is_rtcp

MAX_FLOWS = 64
MISFITS = 3
"""Datagrams in a row that are not of a flow's format, before another is looked for."""
JOIN_SECONDS = 5.0
"""How long a stream may take to arrive after a join."""
UNSTEADY_SECONDS = 1.0
"""Gaps are not counted while the network is still choosing a new stream's path."""
SETTLE_SECONDS = 0.5
LEAST_SECONDS = 2.0
"""Of measuring, before there is a figure."""
IDLE_SECONDS = 300.0


class _Flow:
    """The datagrams of one sender's address and port, to one port."""

    def __init__(self, tally: Tally, at: float) -> None:
        self.format: Format | None = None
        self.datagrams = 0
        """Since the last settling."""
        self.heard_at = -math.inf
        self._tally = tally
        self._misfits = 0
        self._at = at

    def is_alive(self, now: float) -> bool:
        patience = self.format.patience if self.format else SILENCE
        return now < self.heard_at + patience - SETTLE_SECONDS / 2

    def feed(self, data: bytes, at: float) -> None:
        self.datagrams += 1
        pause, self._at = at - self._at, at
        if self.format:
            # What a sender misses while it is silent is told as silence, and not again as loss.
            if pause > SILENCE and pause > self.format.patience:
                self.format.forget()
            if self.format.feed(data, at):
                self._misfits = 0
                return
            self._misfits += 1
            if self._misfits < MISFITS:
                return
        candidates = (kind(self._tally) for kind in FORMATS)
        self.format = next((each for each in candidates if each.feed(data, at)), None)
        self._misfits = 0


class Meter:
    def __init__(self, now: float) -> None:
        self.tally = Tally()
        self.recent = Recent()
        self.flowing = False
        self.silent_from = now + JOIN_SECONDS
        self.measuring_since = math.inf
        self._flows: dict[bytes, _Flow] = {}
        self._heard = False
        self._steady_from = math.inf
        self._settled_at = now

    @property
    def formats(self) -> set[str]:
        """Of the flows that are alive."""
        live = (flow for flow in self._flows.values() if flow.is_alive(self._settled_at))
        return {flow.format.name for flow in live if flow.format}

    def feed(self, sender: bytes, data: bytes, at: float) -> None:
        """A UDP payload. `at` is its time of arrival, on a clock that need not be `now`'s."""
        if is_rtcp(data):
            return
        self._heard = True
        if not (flow := self._flows.get(sender)):
            if len(self._flows) == MAX_FLOWS:
                return
            flow = self._flows[sender] = _Flow(self.tally, at)
        flow.feed(data, at)

    def hear(self) -> None:
        """Packets have arrived that will not be inspected."""
        self._heard = True

    def skip(self, most: int) -> None:
        """Up to so many datagrams have passed unseen since the last one that was fed."""
        for flow in self._flows.values():
            if flow.format:
                flow.format.skip(most)

    def rejoined(self, now: float) -> None:
        if self.flowing:
            self._steady_from = now + UNSTEADY_SECONDS

    def advance(self, now: float) -> None:
        """Call it once all that arrived before `now` has been given."""
        if self._heard:
            if not self.flowing:
                self.flowing, self._steady_from = True, now + UNSTEADY_SECONDS
            self.silent_from = now + SILENCE
        elif self.flowing and now >= self.silent_from and not self._is_awaited(now):
            self.flowing, self.recent = False, Recent()
            self._steady_from = self.measuring_since = math.inf
        self._heard = False
        if now >= self._settled_at + SETTLE_SECONDS:
            self._settle(now)

    def _is_awaited(self, now: float) -> bool:
        """Whether a sender that is known to pause for longer may still send."""
        return any(flow.is_alive(now) for flow in self._flows.values())

    def _settle(self, now: float) -> None:
        self._settled_at = now
        flows, tally = self._flows, self.tally
        if len(flows) == MAX_FLOWS:
            for key in sorted(flows, key=lambda key: flows[key].datagrams)[: MAX_FLOWS // 2]:
                del flows[key]
        for key, flow in list(flows.items()):
            if flow.datagrams:
                flow.heard_at, flow.datagrams = now, 0
            elif now > flow.heard_at + IDLE_SECONDS:
                del flows[key]
            if flow.format and self._steady_from < math.inf:
                flow.format.forget()
            elif flow.format:
                flow.format.settle()
        if now >= self._steady_from:
            self._steady_from = math.inf
        elif self._steady_from == math.inf and tally.measured and self.flowing:
            self.recent.add(now, tally.received, tally.lost)
            self.measuring_since = min(self.measuring_since, now - SETTLE_SECONDS)
        tally.received, tally.lost, tally.measured = 0.0, 0.0, False


def reading_of(meters: Sequence[Meter], now: float) -> Reading | None:
    """Of one group, on all the interfaces where it is subscribed. None if it is too soon."""
    if not (flowing := [meter for meter in meters if meter.flowing]):
        overdue = meters and all(now >= meter.silent_from for meter in meters)
        return Reading(silent=True) if overdue else None
    seconds = max(now - meter.measuring_since for meter in flowing)
    totals = [it for meter in flowing if meter.formats and (it := meter.recent.totals(now))]
    if seconds < LEAST_SECONDS or not totals:
        return Reading(silent=False)
    lost, sent = sum(lost for _, lost in totals), sum(map(sum, totals))
    return Reading(False, lost / sent if sent else 0.0, min(1.0, seconds / HORIZON))
