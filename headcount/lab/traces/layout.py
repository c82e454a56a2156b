"""Which kind of trace a table is, and which of its columns hold what."""

import re

from headcount.lab.traces.hints import Columns
from headcount.lab.traces.names import is_identifier, named_for
from headcount.lab.traces.numbers import MISSING, is_count
from headcount.lab.traces.table import Table
from headcount.lab.traces.times import CLOCK
from protocol.errors import SetupError

# The columns of each role: join and leave, or time and count. A time may take two, date and clock.
Layout = dict[str, list[int]]

_LOG, _COUNTS = ("join", "leave"), ("time", "count")
_CURE = "give --join-column and --leave-column, or --time-column and --count-column"
_DATE_ALONE = re.compile(r"\w+[-/. ]+\w+[-/., ]+\w+")


def find_layout(table: Table, columns: Columns) -> Layout:
    flags = {role: getattr(columns, role) for role in (*_LOG, *_COUNTS)}
    layout = {role: _given(table, wanted) for role, wanted in flags.items() if wanted}
    taken = {column for found in layout.values() for column in found}
    usual = {role: [i for i in named_for(role, table.names) if i not in taken] for role in flags}
    roles = _kind(table, set(layout), usual)
    for role in roles:
        if role not in layout:
            found = usual[role] or _unnamed(table, role, taken | set(usual["count"]))
            layout[role] = _single(table, role, found)
            taken.update(layout[role])
    if layout[roles[0]] == layout[roles[1]]:
        raise SetupError(f"one column cannot be both {roles[0]} and {roles[1]}; name two")
    if roles == _LOG:
        # A log may give the day once, and clock times beside it.
        days = [i for i in usual["time"] if _all(_DATE_ALONE, table.sample(i))]
        for role in _LOG:
            if len(days) == len(layout[role]) == 1 and _all(CLOCK, table.sample(layout[role][0])):
                layout[role] = days + layout[role]
    return {role: layout[role] for role in roles}


def _given(table: Table, wanted: str) -> list[int]:
    whole = wanted in table.names or wanted.count("+") != 1
    return [table.find(part) for part in ([wanted] if whole else wanted.split("+"))]


def _kind(table: Table, given: set[str], usual: Layout) -> tuple[str, str]:
    if given & set(_LOG) and given & set(_COUNTS):
        raise SetupError(f"a trace is a log or a series of counts, not both; {_CURE}")
    if given:
        return _LOG if given & set(_LOG) else _COUNTS
    is_log, is_counts = (all(usual[role] for role in roles) for roles in (_LOG, _COUNTS))
    if is_log and is_counts:
        both = table.listing(sorted({i for found in usual.values() for i in found}))
        raise SetupError(f"it could be a log or a series of counts, with {both}; {_CURE}")
    if is_log:
        return _LOG
    if is_counts or (usual["time"] and not usual["join"] and not usual["leave"]):
        return _COUNTS
    if usual["count"] and not usual["join"] and len(table.names) == 2:
        return _COUNTS
    if not table.has_header:
        raise SetupError(f"it has no header; add one, or {_CURE} as numbers from 1")
    raise SetupError(f"cannot tell what to read among {table.listing()}; {_CURE}")


def _unnamed(table: Table, role: str, taken: set[int]) -> list[int]:
    """Candidates for a role that no name suits. Grafana names a column after its query."""
    others = [i for i in range(len(table.names)) if i not in taken]
    if role == "count":
        return [i for i in others if not is_identifier(table.names[i]) and _counts(table.sample(i))]
    return others if role == "time" and len(others) == 1 else []


def _single(table: Table, role: str, found: list[int]) -> list[int]:
    if len(found) == 1:
        return found
    if len(found) == 2 and role != "count":
        for date, clock in (found, found[::-1]):
            if _all(_DATE_ALONE, table.sample(date)) and _all(CLOCK, table.sample(clock)):
                return [date, clock]
    if found:
        cause = f"the {role} could be any of {table.listing(found)}"
    else:
        cause = f"found no {role} column among {table.listing()}"
    raise SetupError(f"{cause}; choose with --{role}-column")


def _counts(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_count, cells)) > len(cells)


def _all(pattern: re.Pattern[str], cells: list[str]) -> bool:
    """Whether the cells match, but for a stray one such as a total."""
    return 4 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > 3 * len(cells)
