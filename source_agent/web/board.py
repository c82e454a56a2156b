"""The body of /api/v1/board: a row for each group, or just what changed since a cursor.

The rows are read from the source at most once in REFRESH_SECONDS, and only when someone asks.
Clients that are equally far behind share one answer, so a further client costs next to nothing.
"""

import math
from collections.abc import Mapping
from typing import Any

from agent_common.lineup import Channel
from protocol.addresses import Group
from source_agent.core.snapshot import Snapshot
from source_agent.web.body import Body
from source_agent.web.cursor import Cursor
from source_agent.web.history import MAX_ROUNDS
from source_agent.web.total import total_of
from source_agent.web.view import View

REFRESH_SECONDS = 1.0
MAX_ANSWERS = 8
TREND_POINTS = 30
TREND_STEPS = (2, 5, 10, MAX_ROUNDS // TREND_POINTS)
"""Rounds from one point to the next: the fewest with which the trend reaches back to the start."""


class _Row:
    def __init__(self, channel: Channel) -> None:
        self.group = str(channel.group)
        self.cells: dict[str, Any] = {"name": channel.name, "category": channel.category}
        self._changed_in = dict.fromkeys(self.cells, 1)

    def set(self, field: str, value: object, change: int) -> None:
        if field not in self.cells or self.cells[field] != value:
            self.cells[field], self._changed_in[field] = value, change

    def since(self, seen: int) -> dict[str, Any]:
        return {field: self.cells[field] for field, at in self._changed_in.items() if at > seen}


class Board:
    def __init__(self, view: View) -> None:
        self._view = view
        self._answers: dict[int, Body] = {}
        self._start(view.channels)

    def since(self, mark: str, now: float) -> Body:
        if self._view.channels is not self._channels:
            self._start(self._view.channels)
        if now - self._read_at >= REFRESH_SECONDS:
            self._read(now)
        seen = self._cursor.seen_by(mark)
        if seen not in self._answers:
            if len(self._answers) >= MAX_ANSWERS:
                self._answers.popitem()
            self._answers[seen] = self._answer(seen)
        return self._answers[seen]

    def _start(self, channels: Mapping[Group, Channel]) -> None:
        """With a new cursor, every client is sent the new line-up whole."""
        self._channels = channels
        self._rows = {group: _Row(channel) for group, channel in channels.items()}
        self._cursor = Cursor()
        self._read_at = -math.inf
        self._trend_step = 0.0
        self._trend_end = 0

    def _read(self, now: float) -> None:
        self._read_at = now
        self._answers.clear()
        self._cursor.changes += 1
        change, snapshots = self._cursor.changes, self._view.source.snapshots()
        for snapshot in snapshots:
            row, members = self._rows[snapshot.group], snapshot.members
            row.set("members", round(members.estimate) if members else None, change)
            row.set("trouble", self._view.trouble(snapshot, now), change)
        if snapshots:
            self._read_trends(snapshots, now)
        rows = self._rows.values()
        self._total = total_of((it.group, it.cells["members"], it.cells["trouble"]) for it in rows)

    def _read_trends(self, snapshots: list[Snapshot], now: float) -> None:
        """The points lie on one grid of times, so the trends move only once a step."""
        rounds = max(snapshot.rounds for snapshot in snapshots)
        stride = next((n for n in TREND_STEPS if n * TREND_POINTS >= rounds), TREND_STEPS[-1])
        step = stride * snapshots[0].interval
        end = math.floor(now / step)
        if (step, end) == (self._trend_step, self._trend_end):
            return
        self._trend_step, self._trend_end = step, end
        times = [step * i for i in range(end - TREND_POINTS + 1, end + 1)]
        for group, row in self._rows.items():
            trend = self._view.histories[group].members_at(times, within=step)
            row.set("trend", trend, self._cursor.changes)

    def _answer(self, seen: int) -> Body:
        changes = ((row.group, row.since(seen)) for row in self._rows.values())
        return Body.of_json(
            {
                "cursor": str(self._cursor),
                "whole": not seen,
                "total": self._total,
                "trend_step_seconds": self._trend_step,
                "rows": [{"group": group, **cells} for group, cells in changes if cells],
            }
        )
