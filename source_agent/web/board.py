"""The body of /api/v1/board: a row for each group, or just what changed since a cursor.

The rows are read from the source at most once a second, and only when someone asks.
Clients that are equally far behind share one answer, so a further client costs next to nothing.
"""

import math
from collections.abc import Mapping
from typing import Any

from agent_common.http_messages import Steps
from agent_common.lineup import Channel
from protocol.addresses import Group
from source_agent.core.snapshot import Snapshot
from source_agent.web.body import Body, to_json, with_list
from source_agent.web.cursor import Cursor
from source_agent.web.history import MAX_ROUNDS
from source_agent.web.pace import Pace
from source_agent.web.total import total_of
from source_agent.web.trouble import stale_after
from source_agent.web.view import View

MAX_ANSWERS = 8
TREND_POINTS = 30
TREND_STEPS = (2, 5, 10, MAX_ROUNDS // TREND_POINTS)
"""Rounds from one point to the next: the fewest with which the trend reaches back to the start."""


class _Row:
    def __init__(self, channel: Channel) -> None:
        self.group = str(channel.group)
        self.cells: dict[str, Any] = {"name": channel.name, "category": channel.category}
        self.empty_until = -math.inf
        """For an empty group without trouble: the earliest that it could be stale."""
        self.last_change = 1
        self._changed_in = dict.fromkeys(self.cells, 1)

    def set(self, field: str, value: object, change: int) -> None:
        if field not in self.cells or self.cells[field] != value:
            self.cells[field], self._changed_in[field] = value, change
            self.last_change = change

    def since(self, seen: int) -> dict[str, Any]:
        return {field: self.cells[field] for field, at in self._changed_in.items() if at > seen}


class Board:
    def __init__(self, view: View) -> None:
        self._view = view
        self._answers: dict[int, Body] = {}
        self._start(view.channels)

    def since(self, mark: str, now: float) -> Steps[Body]:
        """Only one of these may be under way. After a reload it must be begun again."""
        if self._view.channels is not self._channels:
            self._start(self._view.channels)
        yield from self._pace.when_due(self._read(now), now)
        seen = self._cursor.seen_by(mark)
        if seen not in self._answers:
            if len(self._answers) >= MAX_ANSWERS:
                self._answers.popitem()
            self._answers[seen] = yield from self._answer(seen)
        return self._answers[seen]

    def _start(self, channels: Mapping[Group, Channel]) -> None:
        """With a new cursor, every client is sent the new line-up whole."""
        self._channels = channels
        self._rows = {group: _Row(channel) for group, channel in channels.items()}
        self._cursor = Cursor()
        self._pace = Pace()
        self._trend_step = 0.0
        self._trend_end = 0

    def _read(self, now: float) -> Steps[None]:
        self._answers.clear()
        self._cursor.changes += 1
        for group, row in self._rows.items():
            if not self._is_still_empty(group, row, now):
                self._read_row(self._view.source.snapshot(group), row, now)
                yield
        if self._rows:
            yield from self._read_trends(now)
        rows = self._rows.values()
        self._total = total_of((it.group, it.cells["members"], it.cells["trouble"]) for it in rows)

    def _is_still_empty(self, group: Group, row: _Row, now: float) -> bool:
        """Most groups are, and their history tells it at a fraction of a snapshot's cost."""
        if now >= row.empty_until or group in self._view.source.expecting:
            return False
        return self._view.histories[group].latest_members < 0.5

    def _read_row(self, snapshot: Snapshot, row: _Row, now: float) -> None:
        members = round(snapshot.members.estimate) if snapshot.members else None
        trouble = self._view.trouble(snapshot, now)
        row.set("members", members, self._cursor.changes)
        row.set("trouble", trouble, self._cursor.changes)
        row.empty_until = -math.inf
        if members == 0 and not trouble and snapshot.observed_at is not None:
            row.empty_until = snapshot.observed_at + stale_after(snapshot.interval)
        self._interval = snapshot.interval

    def _read_trends(self, now: float) -> Steps[None]:
        """The points lie on one grid of times, so the trends move only once a step."""
        histories = self._view.histories
        rounds = max(history.cursor.changes for history in histories.values())
        stride = next((n for n in TREND_STEPS if n * TREND_POINTS >= rounds), TREND_STEPS[-1])
        step = stride * self._interval
        end = math.floor(now / step)
        new = min(end - self._trend_end, TREND_POINTS) if step == self._trend_step else TREND_POINTS
        if not new:
            return
        self._trend_step, self._trend_end = step, end
        times = [step * i for i in range(end - new + 1, end + 1)]
        for group, row in self._rows.items():
            points = histories[group].members_at(times, within=step)
            row.set("trend", row.cells.get("trend", [])[new:] + points, self._cursor.changes)
            yield

    def _answer(self, seen: int) -> Steps[Body]:
        outline = {
            "cursor": str(self._cursor),
            "whole": not seen,
            "total": self._total,
            "trend_step_seconds": self._trend_step,
            "rows": [],
        }
        changed = (row for row in self._rows.values() if row.last_change > seen)
        rows = (to_json({"group": row.group, **row.since(seen)}) for row in changed)
        return Body.build(with_list(to_json(outline), "rows", rows))
