"""The thread that keeps a ring on each subscribed group, and reads them all ten times a second.

It is a thread because opening and closing a packet socket block, and ACKs must leave on time.
"""

import logging
import math
import random
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Mapping

from agent_common.host.subscriptions import Subscriptions
from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from receiver_agent.listener import Listener
from receiver_agent.reading import SILENCE, Reading
from receiver_agent.watch.meter import Meter, reading_of
from receiver_agent.watch.ring import Ring, require_capture
from receiver_agent.watch.scope import Scope, scopes
from receiver_agent.watch.windows import Windows

TICK_SECONDS = 0.1
LOOK_SECONDS, FULL_LOOK_SECONDS = 0.2, 1.0
"""How often to see whether the kernel's list of groups has changed, and to read their senders."""
BUDGET, LEAST_BUDGET = 2000.0, 100.0
"""Datagrams inspected a second: for all groups together, and at least for each."""
FIRST_BLOCKS, MOST_BLOCKS, SPARE_BLOCKS = 8, 128, 512
"""Of 64 KiB: in a new ring, in one that has grown, and in the growth of all together."""
OPENED_PER_TICK = 4

log = logging.getLogger("receiver_agent")


class _Tap:
    def __init__(self, scope: Scope, joins: int) -> None:
        self.ring = Ring(scope, FIRST_BLOCKS)
        self.joins = joins
        self.meter = Meter(now := time.monotonic())
        self.windows = Windows(self.meter, random.Random(), now)
        self.is_cramped = False

    def read(self) -> None:
        now, blocks = time.monotonic(), self.ring.borrow()
        self.windows.expect(sum(block.count for block in blocks), now)
        for block in blocks:
            if block.unsure:
                self.windows.miss(block.count)
            else:
                self.windows.take(block)
        if dropped := self.ring.give_back(len(blocks)):
            self.windows.expect(dropped, now)
            self.windows.miss(dropped)
        self.is_cramped = bool(dropped) and len(blocks) == self.ring.blocks
        self.meter.advance(now)


class Watcher:
    """`reading`, `formats` and `packets` are for other threads, and are replaced whole."""

    def __init__(self, listeners: Mapping[Group, Listener]) -> None:
        """Raises SetupError if packets cannot be captured."""
        require_capture()
        self.formats: dict[Group, set[str]] = {}
        self.packets: dict[Group, Counter[str]] = {}
        self._listeners = listeners
        self._readings: tuple[float, dict[Group, Reading | None]] = -math.inf, {}
        self._taps: dict[tuple[Group, Scope], _Tap] = {}
        self._wanted: dict[tuple[Group, Scope], int] = {}
        self._table: Subscriptions | None = None
        self._looked_at = self._fully_looked_at = -math.inf
        self._warnings = ThrottledLog(log)
        self._stopping = threading.Event()
        self._closers: list[threading.Thread] = []
        self._thread = threading.Thread(target=self._run, name="headcount-watch", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Blocks until every socket is closed."""
        self._stopping.set()
        self._thread.join()

    def reading(self, group: Group, now: float) -> Reading | None:
        at, readings = self._readings
        return readings.get(group) if now < at + SILENCE else None

    def _run(self) -> None:
        try:
            while True:
                self._tick()
                if self._stopping.wait(TICK_SECONDS if self._wanted else LOOK_SECONDS):
                    return
        finally:
            for tap in self._taps.values():
                self._close(tap.ring)
            for closer in self._closers:
                closer.join()

    def _tick(self) -> None:
        self._share_budget()
        for tap in self._taps.values():
            tap.read()
        now = time.monotonic()
        if now >= self._looked_at + LOOK_SECONDS:
            self._look(now)
            self._publish(now)
        self._open_rings(now)

    def _share_budget(self) -> None:
        """Slow streams are inspected in full, and the others share what is left."""
        left = BUDGET
        by_demand = sorted((tap.windows for tap in self._taps.values()), key=lambda it: it.demand)
        for index, windows in enumerate(by_demand):
            windows.budget = max(left / (len(by_demand) - index), LEAST_BUDGET)
            left -= min(windows.demand, windows.budget)

    def _look(self, now: float) -> None:
        self._looked_at, table = now, Subscriptions()
        if table == self._table and now < self._fully_looked_at + FULL_LOOK_SECONDS:
            return
        self._table, self._fully_looked_at = table, now
        if not table.readable:
            self._warnings.once("cannot read /proc/net/igmp, so no stream is watched")
        self._wanted = {}
        for listener in list(self._listeners.values()):
            member = listener.membership
            if member.ifindex is not None:
                for scope in scopes(member.joining, member.ifindex, table):
                    self._wanted[member.group, scope] = member.joins * (not member.joining.passive)
        for key, tap in list(self._taps.items()):
            if key not in self._wanted:
                self._close(self._taps.pop(key).ring)
            elif tap.joins != self._wanted[key]:
                tap.joins = self._wanted[key]
                tap.meter.rejoined(now)

    def _open_rings(self, now: float) -> None:
        spare = SPARE_BLOCKS - sum(tap.ring.blocks - FIRST_BLOCKS for tap in self._taps.values())
        opened = 0
        for key, joins in self._wanted.items():
            try:
                if not (tap := self._taps.get(key)):
                    self._taps[key] = _Tap(key[1], joins)
                elif tap.is_cramped and (more := self._growth(tap.ring, spare)):
                    # The old ring goes on counting what passes while the new one is made.
                    old, tap.ring = tap.ring, Ring(key[1], tap.ring.blocks + more)
                    tap.windows.miss(max(1, old.abandon()))
                    self._close(old)
                    spare -= more
                else:
                    continue
            except OSError as error:
                message = "%s: cannot watch the stream on %s: %s; trying again"
                self._warnings.warn("open", now, message, *key[1][:2], error.strerror)
            else:
                if (opened := opened + 1) == OPENED_PER_TICK:
                    return

    @staticmethod
    def _growth(ring: Ring, spare: int) -> int:
        return min(3 * ring.blocks, MOST_BLOCKS - ring.blocks, spare)

    def _close(self, ring: Ring) -> None:
        self._closers = [closer for closer in self._closers if closer.is_alive()]
        self._closers.append(threading.Thread(target=ring.close, daemon=True))
        self._closers[-1].start()

    def _publish(self, now: float) -> None:
        meters: dict[Group, list[Meter]] = defaultdict(list)
        packets = {group: it for group, it in self.packets.items() if group in self._listeners}
        for (group, _), tap in self._taps.items():
            meters[group].append(tap.meter)
            packets[group] = packets.get(group, Counter()) + tap.windows.take_counts()
        self._readings = now, {group: reading_of(its, now) for group, its in meters.items()}
        self.formats = {g: {name for it in its for name in it.formats} for g, its in meters.items()}
        self.packets = packets
