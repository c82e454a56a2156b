"""A log with an event on each row, paired into stays. The order of its rows plays no part."""

import math
import re
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from headcount.lab.audience import Floats
from headcount.lab.traces.event_words import Event, listed, meanings
from headcount.lab.traces.hints import Columns
from headcount.lab.traces.rows import Mask, Rows, rows_text
from headcount.lab.traces.text import quoted
from protocol.errors import SetupError

_NAME_THEM = "name the words with --join-event and --leave-event"
# MAC addresses, IPv6 addresses and UUIDs mean the same in either case. Other names may not.
_HEX = re.compile(r"[0-9A-Fa-f]*(?:[-:.][0-9A-Fa-f]*){2,}|[0-9A-Fa-f]{12,}")
# With this many joins and leaves, some member must have one of each.
_ENOUGH_TO_PAIR = 10


def pair_events(rows: Rows, times: Floats, columns: Columns) -> tuple[Floats, Floats]:
    """Joins and leaves. A member whose first event is a leave joins at the earliest time."""
    rows.skip(rows.empty("time"), "no time", broken=False)
    rows.skip(~np.isfinite(times), "an unreadable time", "time")
    rows.skip(rows.empty("member"), "no member")
    rows.check_enough()
    events = _events(rows, columns)
    rows.skip(rows.unplaced & (events == Event.JOIN), "nothing in --where's column", broken=False)
    rows.check_enough()

    members = _members(rows)
    order = np.flatnonzero(rows.kept)
    order = order[np.lexsort((times[order], members[order]))]
    pairing = _Pairing(times.tolist(), (events == Event.JOIN).tolist(), rows)
    for own in np.split(order, np.flatnonzero(np.diff(members[order])) + 1):
        pairing.follow(own.tolist())
    rows.skip(_mask(rows, pairing.repeats), "a join by a member who was there", broken=False)
    rows.skip(_mask(rows, pairing.strays), "a leave by a member who was not there", broken=False)
    rows.check_enough()

    joins, leaves = np.array(pairing.stays).T
    early, staying = int(np.isinf(joins).sum()), int(np.isinf(leaves).sum())
    if early + staying == len(joins) and min(early, staying) >= _ENOUGH_TO_PAIR:
        raise SetupError("no member both joins and leaves; choose another --member-column")
    if early:
        rows.notes.append(f"{rows_text(early)} with a leave and no join: there from the start")
    if staying:
        rows.notes.append(f"{rows_text(staying)} with a join and no leave: still there at the end")
    if len(rows.series) > 1:
        rows.notes.append(f"its {len(rows.series):,} channels were read as one; {rows.choice()}")
    return np.maximum(joins, times[rows.kept].min()), leaves


def _events(rows: Rows, columns: Columns) -> NDArray[np.int8]:
    """Each row's event. Rows with any other are left out."""
    if both := listed(columns.join_event) & listed(columns.leave_event):
        raise SetupError(f"{quoted(min(both))} cannot be both --join-event and --leave-event")
    cells = rows.cells["event"]
    meant = meanings(set(cells), columns.join_event, columns.leave_event)
    events = np.array([meant[cell] for cell in cells], dtype=np.int8)
    tally = Counter(cell for cell, kept in zip(cells, rows.kept, strict=True) if kept)
    found = {event: [w for w, _ in tally.most_common() if meant[w] is event] for event in Event}
    if unknown := found[Event.UNKNOWN]:
        for event, given in ((Event.JOIN, columns.join_event), (Event.LEAVE, columns.leave_event)):
            # The user may have named the joins of a log that has no leaves.
            if not found[event] and (given or not (columns.join_event or columns.leave_event)):
                raise SetupError(
                    f"found no {event.name.lower()} among the events {_some(unknown)}; {_NAME_THEM}"
                )
    read = (f"a {e.name.lower()} is {_some(found[e])}" for e in Event if e and found[e])
    rows.notes.append("; ".join(read))
    if unknown:
        rows.skip(events == Event.UNKNOWN, f"an unknown event, {_some(unknown)}", broken=False)
        rows.notes[-1] += f"; if they are joins or leaves, {_NAME_THEM}"
    return events


def _members(rows: Rows) -> NDArray[np.intp]:
    """A number for each row's member."""
    cells = rows.cells["member"]
    numbers: dict[str, int] = {}
    number_of = {
        cell: numbers.setdefault(cell.lower() if _HEX.fullmatch(cell) else cell, len(numbers))
        for cell in dict.fromkeys(cells)
    }
    if alike := len(numbers) - len({name.lower() for name in numbers}):
        rows.notes.append(
            f"members' names that differ only in case were read as different ({alike:,} in all)"
        )
    return np.array([number_of[cell] for cell in cells])


@dataclass
class _Pairing:
    """Stays, with infinite ends where the log has none, and the rows that changed nothing."""

    times: list[float]
    is_join: list[bool]
    rows: Rows
    stays: list[tuple[float, float]] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    strays: list[int] = field(default_factory=list)

    def follow(self, own: list[int]) -> None:
        """One member's rows, in time order. A leave that names no channel is a leave of all."""
        since: dict[str, float] = {}  # the channels that the member is on
        seen: set[str] = set()
        upcoming: dict[str, deque[int]] = defaultdict(deque)
        for row in own:
            upcoming[self.rows.channels[row]].append(row)
        for now, together in groupby(own, self.times.__getitem__):
            moment: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
            for row in together:
                channel = self.rows.channels[row]
                upcoming[channel].popleft()
                moment[channel][not self.is_join[row]].append(row)
            if "" in moment and (general := moment[""][1]) and any(since):
                general.pop()
                self.stays += [(start, now) for start in since.values()]
                since.clear()
            for channel, (joins, leaves) in moment.items():
                after = upcoming[channel]
                # A leave and a join at one time are a moment's visit, unless a leave comes next.
                leaves_first = len(leaves) > len(joins) or (
                    len(leaves) == len(joins) and bool(after) and self._only_leaves(after)
                )
                is_first = channel not in seen if channel else not seen
                if leaves and leaves_first and is_first and not self.rows.unplaced[leaves[0]]:
                    since[channel] = -math.inf
                self._alternate(channel, now, joins, leaves, since)
            seen.update(moment)
        self.stays += [(start, math.inf) for start in since.values()]

    def _only_leaves(self, rows: deque[int]) -> bool:
        """Whether the first moment of these rows holds no join."""
        _, first = next(groupby(rows, self.times.__getitem__))
        return not any(self.is_join[row] for row in first)

    def _alternate(
        self, channel: str, now: float, joins: list[int], leaves: list[int], since: dict[str, float]
    ) -> None:
        """Take one moment's events in the order that makes sense of most of them."""
        while leaves if channel in since else joins:
            if channel in since:
                leaves.pop()
                self.stays.append((since.pop(channel), now))
            else:
                joins.pop()
                since[channel] = now
        self.repeats += joins
        self.strays += leaves


def _mask(rows: Rows, chosen: list[int]) -> Mask:
    mask = np.zeros_like(rows.kept)
    mask[chosen] = True
    return mask


def _some(found: list[str]) -> str:
    more = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
    return ", ".join(map(quoted, found[:5])) + more
