"""A table's lines as cells: which line is the header, and what separates the columns."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from agent_common.lineup.fields import visible
from agent_common.lineup.headings import Heading, Role
from agent_common.lineup.plain import COMMENT, MAX_LINE, is_stream, take_apart
from agent_common.lineup.streams import check_entries

MAX_COLUMNS = 100
MAX_LINES_ABOVE = 100

_ALIGNED = "  "
_DELIMITERS = ("\t", ",", ";", "|", "，", _ALIGNED, " ")
_MOST_LINES_IN_A_ROW = 10
_RULE = re.compile(r"[-=+|:,;\s\"]*")


@dataclass(frozen=True)
class Table:
    headings: list[Heading]
    rows: list[tuple[int, list[str]]]
    """Each with the number of its first line."""
    delimiter: str


def find_table(text: str) -> Table | None:
    """The table, if one of the lines above the first address reads as its header."""
    lines = text.split("\n")
    best: tuple[int, int, str] | None = None
    for at, line in enumerate(lines[:MAX_LINES_ABOVE]):
        if len(line) > MAX_LINE:
            continue
        if locations := take_apart(line)[1]:
            if best and any(map(is_stream, locations)) and not COMMENT.match(line):
                break
            continue
        for delimiter in _delimiters(line, lines[at + 1 : at + 2 * _MOST_LINES_IN_A_ROW]):
            score = _score(_cells(lines, at, delimiter)[0])
            if score and (not best or (score, at) > best[:2]):
                best = score, at, delimiter
    if not best:
        return None
    _, at, delimiter = best
    # A header comes before the data. A word such as "Multicast" lower down is only a heading.
    above = (line[:MAX_LINE] for line in _uncommented(lines[:at]) if delimiter in line)
    if any(is_stream(location) for line in above for location in take_apart(line)[1]):
        return None
    header, length = _cells(lines, at, delimiter)
    rows = []
    for row in _rows(lines, at + length, delimiter):
        if row[1] != header:
            rows.append(row)
            check_entries(len(rows))
    return Table([Heading.read(*cell) for cell in enumerate(header)], rows, delimiter)


def _uncommented(lines: list[str]) -> Iterator[str]:
    return (line for line in lines if not COMMENT.match(line.lstrip()))


def _delimiters(line: str, below: list[str]) -> list[str]:
    """Those of this line that a row below has too. Spaces count only where it has no other."""
    rows = [row for row in _uncommented(below) if take_apart(row[:1000])[1]] or below
    shared = [mark for mark in _DELIMITERS if mark in line and any(mark in row for row in rows)]
    if " " in shared and (COMMENT.match(line) or len(line.split()) != len(rows[0].split())):
        shared.remove(" ")
    return [mark for mark in shared if mark.strip(" ")] or shared[:1]


def _score(cells: list[str]) -> int:
    """How many cells are known headings, or 0 if they make no header."""
    roles = [Heading.read(*cell).role for cell in enumerate(cells)]
    known = len(roles) - roles.count(None)
    return known if known > 1 or (Role.ADDRESS in roles and len(cells) > 1) else 0


def _rows(lines: list[str], at: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    while at < len(lines):
        line, length = lines[at].strip(), 1
        if not _RULE.fullmatch(line) and not (line[0] != delimiter and COMMENT.match(line)):
            cells, length = _cells(lines, at, delimiter)
            if cells:
                yield at + 1, cells
        at += length


def _cells(lines: list[str], at: int, delimiter: str) -> tuple[list[str], int]:
    """The row that starts at this line, without trailing blanks, and how many lines it takes."""
    line, length = lines[at], 1
    if delimiter == _ALIGNED:
        cells = re.split(r"\s{2,}", line.strip())
    elif '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        cells, length = _quoted_cells(lines[at : at + _MOST_LINES_IN_A_ROW], delimiter)
    cells = [visible(cell) for cell in cells[:MAX_COLUMNS]]
    while cells and not cells[-1]:
        cells.pop()
    return cells, length


def _quoted_cells(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """A cell may span lines, but a quote that is never closed swallows none."""
    attempts = [([f"{line}\n" for line in lines], True)]
    if lines[0].count('"') % 2 == 0:
        attempts.append((lines[:1], False))
    for text, strict in attempts:
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            continue
    return [cell.strip().strip('"') for cell in lines[0].split(delimiter)], 1
