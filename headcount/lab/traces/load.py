"""From a file to an audience."""

import math
from datetime import timedelta
from pathlib import Path

import numpy as np

from headcount.lab.audience import Audience, Floats
from headcount.lab.traces.durations import parse_durations
from headcount.lab.traces.events import pair_events
from headcount.lab.traces.hints import Columns
from headcount.lab.traces.layout import Layout, find_layout
from headcount.lab.traces.numbers import COUNT_SUFFIXES, find_decimal_mark, parse_numbers
from headcount.lab.traces.rows import Rows, rows_text
from headcount.lab.traces.table import Table, find_table
from headcount.lab.traces.text import quoted, read_lines
from headcount.lab.traces.times import parse_times
from protocol.errors import SetupError

MAX_SPAN = 10 * 365 * 86_400

_STILL_THERE = frozenset(
    {"", "inf", "+inf", "infinity", "never", "active", "open", "ongoing", "still there"}
)


def load_audience(
    path: Path,
    columns: Columns,
    lifetime: float | None,
    duration: float | None,
    rng: np.random.Generator,
) -> tuple[Audience, list[str]]:
    """The audience in a trace, from its earliest time on, and a few notes on how it was read."""
    try:
        table = find_table(read_lines(path, columns.encoding), columns)
        layout, doubts = find_layout(table, columns)
        rows = Rows(table, layout, columns.where)
        rows.notes += doubts
        times, figures = _values(table, layout, rows, columns)
        if "count" not in layout:
            if "event" in layout:
                joins, leaves = pair_events(rows, times, columns)
            elif "duration" in layout:
                joins, leaves = _lasting(rows, times, figures)
            else:
                joins, leaves = _stays(rows, times)
            order = np.lexsort((leaves, joins))
            joins, leaves = _since(joins.min(), joins[order]), _since(joins.min(), leaves[order])
            span = _span(np.r_[joins, leaves[leaves < math.inf]], duration)
            audience = Audience(joins, leaves, duration or span)
            if lifetime:
                rows.notes.append("--lifetime has no effect: a join/leave log has its own")
        else:
            times, counts = _curve(rows, times, figures)
            span = _span(times, duration)
            audience = Audience.following(times, counts, lifetime, rng, duration)
    except SetupError as error:
        raise SetupError(f"trace {path}: {error}") from None
    if duration and duration > span:
        rows.notes.append("--duration outlasts the trace, so its last members stay to the end")
    return audience, [_summary(table, layout, rows, span), *rows.notes]


def _values(table: Table, layout: Layout, rows: Rows, columns: Columns) -> tuple[Floats, Floats]:
    """Times, and counts or durations. Joins and leaves are read as one, to share a format."""
    timed = [role for role in layout if role in ("time", "join", "leave")]
    cells = [cell for role in timed for cell in rows.cells[role]]
    counts = rows.cells.get("count", [])
    lengths = rows.cells.get("duration", [])
    mark = columns.decimal_mark or find_decimal_mark(cells + lengths, counts, table.separator)
    names = [table.names[layout[role][-1]] for role in timed]
    times = parse_times(cells, names, mark, columns.time_unit, columns.date_order)
    if lengths:
        name = table.names[layout["duration"][-1]]
        return times, parse_durations(lengths, name, mark, columns, (cells, names))
    return times, parse_numbers(counts, mark, COUNT_SUFFIXES)


def _stays(rows: Rows, times: Floats) -> tuple[Floats, Floats]:
    joins, leaves = np.split(times, 2)
    leaves[[cell in _STILL_THERE for cell in rows.cells["leave"]]] = math.inf
    rows.skip(rows.empty("join"), "no join time", broken=False)
    rows.skip(~np.isfinite(joins), "an unreadable join time", "join")
    rows.skip(np.isnan(leaves), "an unreadable leave time", "leave")
    rows.skip(leaves < joins, "a leave before the join", "leave")
    rows.check_enough()
    joins, leaves = joins[rows.kept], leaves[rows.kept]
    if staying := int(np.isinf(leaves).sum()):
        rows.notes.append(f"{rows_text(staying)} with no leave time: still there at the end")
    return joins, leaves


def _lasting(rows: Rows, times: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Stays from their lengths and one of their ends."""
    end = "join" if "join" in rows.cells else "leave"
    if end == "join":
        lengths[[cell in _STILL_THERE for cell in rows.cells["duration"]]] = math.inf
    rows.skip(rows.empty(end), f"no {end} time", broken=False)
    rows.skip(~np.isfinite(times), f"an unreadable {end} time", end)
    rows.skip(np.isnan(lengths), "an unreadable duration", "duration")
    rows.skip(lengths < 0, "a negative duration", "duration")
    rows.check_enough()
    # A sum near 0 keeps the microseconds that a sum of epoch values would lose.
    times, lengths = times[rows.kept] - times[rows.kept].min(), lengths[rows.kept]
    if staying := int(np.isinf(lengths).sum()):
        rows.notes.append(f"{rows_text(staying)} with no duration: still there at the end")
    return (times, times + lengths) if end == "join" else (times - lengths, times)


def _curve(rows: Rows, times: Floats, counts: Floats) -> tuple[Floats, Floats]:
    rows.skip(rows.empty("count"), "no count", broken=False)
    rows.skip(rows.empty("time"), "no time", broken=False)
    rows.skip(~np.isfinite(times), "an unreadable time", "time")
    rows.skip(np.isnan(counts), "an unreadable count", "count")
    rows.skip(counts < 0, "a negative count", "count")
    order = np.flatnonzero(rows.kept)[np.lexsort((counts[rows.kept], times[rows.kept]))]
    repeats = np.zeros_like(rows.kept)
    repeats[order[1:]] = (np.diff(times[order]) == 0) & (np.diff(counts[order]) == 0)
    rows.skip(repeats, "the same time and count as another", broken=False)
    rows.check_enough()
    order = order[rows.kept[order]]
    times, counts = _since(times[order[0]], times[order]), counts[order]

    _, starts, sizes = np.unique(times, return_index=True, return_counts=True)
    steps = [slice(at, at + size) for at, size in np.c_[starts, sizes][sizes > 1].tolist()]
    choose = rows.choice()
    if steps:
        clash = f"{rows.place(np.sort(order[steps[0]]))} give different counts for one time"
        if len(steps) > min(0.9 * len(starts), max(20, 0.1 * len(starts))):
            raise SetupError(
                f"{clash}, as do most others; export finer times, or if it holds several series, "
                f"{choose}"
            )
        rows.notes.append(f"{clash} ({len(steps):,} such in all); read as a sudden step")
    if len(rows.series) > 1:
        rows.notes.append(f"its {len(rows.series):,} series were read as one; {choose}")
    for step in steps:
        # Rows come in any order, so a step goes the way that its neighbours do.
        if counts[max(step.start - 1, 0)] > counts[min(step.stop, len(counts) - 1)]:
            counts[step] = counts[step][::-1]
    return times, counts


def _since(origin: float, times: Floats) -> Floats:
    # Epoch values are coarser than plain seconds. In whole microseconds, the two agree.
    return (times - origin).round(6)


def _span(times: Floats, duration: float | None) -> float:
    span = float(times.max())
    if span > MAX_SPAN:
        raise SetupError("it spans over ten years; mend its stray times, or give --time-unit")
    if not span and not duration:
        raise SetupError("all its times are the same; add rows, or give --duration")
    return span


def _summary(table: Table, layout: Layout, rows: Rows, span: float) -> str:
    sources = ", ".join(
        f"{role} from {' and '.join(quoted(table.names[i]) for i in found)}"
        for role, found in layout.items()
    )
    length = timedelta(seconds=round(span)) if span >= 60 else f"{span:g} s"
    summary = f"read {rows_text(int(rows.kept.sum()))} over {length}: {sources}"
    above = table.start - table.has_header
    return summary + (f"; the table starts at line {above + 1}" if above else "")
