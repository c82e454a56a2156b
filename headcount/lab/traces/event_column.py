"""Whether a table has an event on each row, and in which column.

Such a log has times and, often, members' numbers, so its names alone would pass for counts.
"""

from collections import Counter
from itertools import islice

from headcount.lab.traces.event_words import Event, usual_meaning
from headcount.lab.traces.names import named_for
from headcount.lab.traces.numbers import are_counts
from headcount.lab.traces.table import SAMPLE_ROWS, Table
from headcount.lab.traces.text import quoted
from protocol.errors import SetupError

_BOTH = {Event.JOIN, Event.LEAVE}
_CODES = ({"0", "1"}, {"1", "-1"}, {"true", "false"}, {"yes", "no"})
_COMMONEST = 50


class EventEvidence:
    """What the first rows say. Each attribute is a list of columns."""

    def __init__(self, table: Table) -> None:
        self._table = table
        seen: list[Counter[str]] = [Counter() for _ in table.names]
        for _, row in islice(table.rows(), SAMPLE_ROWS):
            for cells, cell in zip(seen, row, strict=False):
                cells[cell.strip().lower()] += 1
        # A column with a remark here and there is no event column.
        filled = [i for i, cells in enumerate(seen) if 2 * cells[""] < cells.total()]
        meant = {
            i: {usual_meaning(cell) for cell, _ in seen[i].most_common(_COMMONEST)} for i in filled
        }
        self._named = [i for i in named_for("event", table.names) if i in filled]
        self._states = [i for i in named_for("state", table.names) if i in filled]
        self._members = named_for("member", table.names)
        self._both = [i for i in filled if meant[i] >= _BOTH]
        self._either = [i for i in filled if meant[i] & _BOTH]
        self._plain = [i for i in self._both if any("join" in cell for cell in seen[i])]
        self._varied = [i for i in filled if len(seen[i]) > 1]
        self._coded = [i for i in filled if set(seen[i]) in _CODES and i not in self._members]
        self._numbers = [i for i in filled if are_counts(table.sample(i))]

    def columns(self, times: list[int]) -> list[int]:
        """The columns that may hold the events. With none, the table is no event log."""
        named_counts = set(named_for("count", self._table.names)) & set(self._numbers)
        coded = self._coded if set(self._members) & set(self._varied) else []
        coded = [i for i in coded if i not in times]
        if named_counts - set(coded):
            return []
        figures = set(self._numbers) - {*times, *self._members, *self._states, *self._both, *coded}
        if self._both:
            surest = [i for i in self._both if i in self._named] or self._plain
            if figures and not surest and not self._members:
                raise SetupError(
                    f"it could be a log of events or a series of counts, with "
                    f"{self._table.listing(sorted({*self._both, *figures}))}; "
                    "give --event-column or --count-column"
                )
            return surest or self._both
        if not self._members:
            return [i for i in self._named if i in self._either]
        return self._named or ([] if figures else self._either or self._states or coded)

    def doubt(self, count: int) -> str | None:
        """A warning for a table that is read as counts, and has the look of a log."""
        names = self._table.names
        events = self._both
        if count not in named_for("count", names):
            events = events or [i for i in self._named if i in self._varied and i != count]
        if not events and count not in self._members:
            return None
        column = quoted(names[events[0]]) if events else "COLUMN"
        return (
            f"{quoted(names[count])} was read as the size of the audience; "
            f"if each row is one member's join or leave, give --event-column {column}"
        )
