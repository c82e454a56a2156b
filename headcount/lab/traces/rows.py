"""The cells that a trace is made of, and an account of every row that is left out."""

import numpy as np
from numpy.typing import NDArray

from headcount.lab.traces.layout import Layout
from headcount.lab.traces.names import is_series, named_for
from headcount.lab.traces.numbers import MISSING
from headcount.lab.traces.table import Table
from headcount.lab.traces.text import plain, quoted
from protocol.errors import SetupError

Mask = NDArray[np.bool_]

# How a spreadsheet labels the rows below its data. If many rows start so, it is a series' name.
_TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "average", "mean"})


class Rows:
    """`cells` has each role's text, with "" for an empty cell, in lower case but for members.

    In a log of events, a leave may not say what was left. So there `where` also keeps the rows
    that have nothing in its column, and marks them as `unplaced`.
    """

    def __init__(self, table: Table, layout: Layout, where: str | None) -> None:
        self.notes: list[str] = []
        self._broken: list[tuple[int, str]] = []
        columns: dict[int, list[str]] = {i: [] for found in layout.values() for i in found}
        series = [i for i, name in enumerate(table.names) if is_series(name)][:1]
        key, wanted = _condition(table, where) if where else (None, "")
        is_events = "event" in layout
        if is_events:
            series = [i for i in named_for("channel", table.names) if i not in columns][:1]
        if is_events or "count" in layout:
            columns |= {i: [] for i in series}
        unplaced = []
        lines, overlong, totals, width = [], [], [], len(table.names)
        for line, row in table.rows():
            cell = wanted if key is None else row[key].strip()
            if cell == wanted or (is_events and cell.lower() in MISSING):
                unplaced.append(cell != wanted)
                lines.append(line)
                totals.append(row[0].strip(" :").lower() in _TOTALS)
                overlong.append(len(row) > width and bool("".join(row[width:]).strip()))
                for i, cells in columns.items():
                    cells.append(row[i])
        if all(unplaced):
            cure = "check --where" if where else "check that it is the right file"
            raise SetupError(f"it has no rows to read; {cure}")
        self.lines = np.array(lines)
        self.kept: Mask = np.ones(len(lines), dtype=np.bool_)
        self.unplaced: Mask = np.array(unplaced)
        self.cells = {
            role: _TIDY.get(role, _tidy)([columns[i] for i in found])
            for role, found in layout.items()
        }
        named = _names([columns[i] for i in series if i in columns] or [[""] * len(lines)])
        self.channels = ["" if off else name for name, off in zip(named, unplaced, strict=True)]
        self.series = sorted(set(self.channels) - {""})
        self.series_name = table.names[series[0]] if series else "COLUMN"
        if sum(totals) <= len(_TOTALS) and not all(totals):
            self.skip(np.array(totals), "a total", broken=False)
        # An unquoted separator in a cell moves every cell after it.
        self.skip(np.array(overlong), "more cells than the header has")

    def empty(self, role: str) -> Mask:
        return np.array([not cell for cell in self.cells[role]])

    def skip(self, mask: Mask, reason: str, role: str | None = None, broken: bool = True) -> None:
        """Leave rows out, and say so. A gap in the data is not `broken`; a bad cell is."""
        found = np.flatnonzero(mask & self.kept)
        if not len(found):
            return
        self.kept[found] = False
        example = f", such as {quoted(self.cells[role][found[0]])}" if role else ""
        account = f"{rows_text(len(found))} with {reason}{example} ({self.place(found)})"
        self.notes.append(f"skipped {account}")
        if broken:
            self._broken.append((len(found), account))

    def check_enough(self) -> None:
        """When most rows fail, the rest are more likely misread than right."""
        kept = np.count_nonzero(self.kept)
        if sum(count for count, _ in self._broken) > kept:
            raise SetupError(
                f"most of it cannot be read: {max(self._broken)[1]}; mend the file, "
                "or name the right columns with the --*-column flags"
            )
        if not kept:
            raise SetupError(
                f"no row is left: {self.notes[-1]}; name other columns with the --*-column flags"
            )

    def choice(self) -> str:
        """How to read one series or channel alone."""
        choose = f"choose one with --where {quoted(self.series_name + '=VALUE')}"
        if len(self.series) > 1:
            choose += f", such as {quoted(self.series[0])} or {quoted(self.series[1])}"
        return choose

    def place(self, rows: NDArray[np.intp]) -> str:
        shown = ", ".join(map(str, self.lines[rows[:5]]))
        return f"line{'s' * (len(rows) > 1)} {shown}{', ...' * (len(rows) > 5)}"


def rows_text(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def _condition(table: Table, where: str) -> tuple[int, str]:
    name, equals, value = where.partition("=")
    if not equals:
        raise SetupError(f"--where {quoted(where)} has no '='; write it as COLUMN=VALUE")
    return table.find(name), plain(value).strip()


def _tidy(parts: list[list[str]]) -> list[str]:
    cells = [cell.strip().lower() for cell in parts[-1]]
    cells = ["" if cell in MISSING else cell for cell in cells]
    if len(parts) == 1:
        return cells
    pairs = zip(parts[0], cells, strict=True)
    return [clock and f"{day.strip().lower()} {clock}" for day, clock in pairs]


def _names(parts: list[list[str]]) -> list[str]:
    names = ("\n".join(map(str.strip, cells)).strip() for cells in zip(*parts, strict=True))
    return ["" if name.lower() in MISSING else name for name in names]


def _words(parts: list[list[str]]) -> list[str]:
    # A lone "-" is a leave here.
    return [" ".join(map(str.strip, cells)).lower() for cells in zip(*parts, strict=True)]


_TIDY = {"member": _names, "event": _words}
