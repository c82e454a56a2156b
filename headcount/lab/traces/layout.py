"""Which kind of trace a table is, and which of its columns hold what."""

import re
from itertools import combinations

from headcount.lab.traces.event_column import EventEvidence
from headcount.lab.traces.hints import Columns
from headcount.lab.traces.names import is_identifier, named_for
from headcount.lab.traces.numbers import are_counts
from headcount.lab.traces.table import Table
from headcount.lab.traces.times import CLOCK
from protocol.errors import SetupError

# The columns of each role. A time may take two, date and clock, and so may a member.
Layout = dict[str, list[int]]
Kind = tuple[str, ...]

_LOG, _COUNTS, _EVENTS = ("join", "leave"), ("time", "count"), ("time", "event", "member")
_FROM_START, _FROM_END = ("join", "duration"), ("leave", "duration")
_KINDS = (_LOG, _FROM_START, _FROM_END, _COUNTS, _EVENTS)
_CURE = (
    "give --join-column and --leave-column or --duration-column, "
    "or --time-column and --count-column or --event-column"
)
_DATE_ALONE = re.compile(r"\w+[-/. ]+\w+[-/., ]+\w+")


def find_layout(table: Table, columns: Columns) -> tuple[Layout, list[str]]:
    """The columns to read, and any doubt about them that the user should hear."""
    layout = {role: _given(table, wanted) for role, wanted in columns.by_role().items()}
    taken = {column for found in layout.values() for column in found}
    usual = {
        role: [i for i in named_for(role, table.names) if i not in taken]
        for kind in _KINDS
        for role in kind
    }
    given = set(layout) | ({"event"} if columns.join_event or columns.leave_event else set())
    given |= {"duration"} if columns.stay_unit else set()
    evidence = None
    if "event" not in layout and given <= set(_EVENTS) and not (_is_log(usual) and not given):
        evidence = EventEvidence(table)
        times = layout.get("time") or usual["time"] or named_for("event time", table.names)
        found = [i for i in evidence.columns(times) if i not in taken]
        usual["event"] = found or (usual["event"] if given - {"time"} else [])
    roles = _kind(table, given, usual)
    if roles == _EVENTS:
        usual["time"] = usual["time"] or named_for("event time", table.names)
    for role in roles:
        if role not in layout:
            named = {i for other in roles[1:] for i in usual[other]}
            found = [i for i in usual[role] if i not in taken]
            layout[role] = _single(table, role, found or _unnamed(table, role, taken | named))
            taken.update(layout[role])
    for one, other in combinations(roles, 2):
        if layout[one] == layout[other]:
            raise SetupError(f"one column cannot be both {one} and {other}; name two")
    # A log may give the day once, and clock times beside it.
    for role in set(_LOG) & set(roles):
        days = [i for i in usual["time"] if _all(_DATE_ALONE, table.sample(i))]
        if len(days) == len(layout[role]) == 1 and _all(CLOCK, table.sample(layout[role][0])):
            layout[role] = days + layout[role]
    doubt = evidence.doubt(layout["count"][0]) if evidence and roles == _COUNTS else None
    if "duration" in roles and not given and usual["count"]:
        doubt = (
            f"each row was read as one member; if {table.listing(usual['count'])} is the size of "
            "the audience, give --time-column and --count-column"
        )
    return {role: layout[role] for role in roles}, [doubt] if doubt else []


def _given(table: Table, wanted: str) -> list[int]:
    whole = wanted in table.names or wanted.count("+") != 1
    return [table.find(part) for part in ([wanted] if whole else wanted.split("+"))]


def _is_log(usual: Layout) -> bool:
    """Whether a row is a whole stay. A log of events may repeat a stay's start and length."""
    has_ends = bool(usual["join"] and usual["leave"])
    has_length = bool(usual["duration"] and (usual["join"] or usual["leave"]))
    return has_ends or (has_length and not (usual["time"] and usual["event"]))


def _kind(table: Table, given: set[str], usual: Layout) -> Kind:
    fitting = [kind for kind in _KINDS if given <= set(kind)]
    if not fitting:
        raise SetupError(f"those flags are for different kinds of trace; {_CURE}")
    whole = [kind for kind in fitting if all(role in given or usual[role] for role in kind)]
    if given - {"time"}:
        return (whole or fitting)[0]
    if _LOG in whole and _COUNTS in whole:
        both = table.listing(sorted({i for role in _LOG + _COUNTS for i in usual[role]}))
        raise SetupError(f"it could be a log or a series of counts, with {both}; {_CURE}")
    if _LOG in whole:
        return _LOG
    if usual["event"] and (given or not _is_log(usual)):
        return _EVENTS
    if whole:
        return _COUNTS if _COUNTS in whole else whole[0]
    if given or (usual["time"] and not usual["join"] and not usual["leave"]):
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
        found = [i for i in others if not is_identifier(table.names[i])]
        found = [i for i in found if are_counts(table.sample(i))]
        lengths = [i for i in named_for("duration", table.names) if i in others]
        if lengths and set(found) <= {*lengths, *named_for("member", table.names)}:
            raise SetupError(
                f"{table.listing(lengths)} holds durations, but no column is named as a start "
                "or an end; give --join-column or --leave-column, or else --count-column"
            )
        return found
    if role == "member":
        return [i for i in others if i not in named_for("channel", table.names)]
    return others if role == "time" and len(others) == 1 else []


def _single(table: Table, role: str, found: list[int]) -> list[int]:
    if len(found) == 1:
        return found
    if len(found) == 2 and role in ("time", *_LOG):
        for date, clock in (found, found[::-1]):
            if _all(_DATE_ALONE, table.sample(date)) and _all(CLOCK, table.sample(clock)):
                return [date, clock]
    if found:
        cause = f"the {role} could be any of {table.listing(found)}"
    else:
        cause = f"found no {role} column among {table.listing()}"
    raise SetupError(f"{cause}; choose with --{role}-column")


def _all(pattern: re.Pattern[str], cells: list[str]) -> bool:
    """Whether the cells match, but for a stray one such as a total."""
    return 4 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > 3 * len(cells)
