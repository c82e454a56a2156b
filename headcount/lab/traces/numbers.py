"""Numbers with either decimal mark, grouped digits, and suffixes such as Grafana's `1.23 K`."""

import math
import re
from collections.abc import Mapping

import numpy as np

from headcount.lab.audience import Floats
from headcount.lab.traces.text import quoted
from protocol.errors import SetupError

# How programs write an empty cell.
MISSING = frozenset(
    {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "nat", "null", "(null)", "nil", "none"}
    | {"\\n", "undefined", "no data", "<na>", "<nil>"}
)
COUNT_SUFFIXES = {"k": 1e3, "m": 1e6, "mil": 1e6} | dict.fromkeys(
    ["members", "receivers", "viewers", "listeners", "users"], 1.0
)


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"
    number = rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"({number}) ?([a-z]*)", re.ASCII | re.IGNORECASE)


_HUGE = 1e30
_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_DIGITS_ONLY = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}( ?[a-z]+)?")


def is_count(cell: str) -> bool:
    return any(not math.isnan(_parse(cell, mark, COUNT_SUFFIXES)) for mark in _GRAMMARS)


def are_counts(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_count, cells)) > len(cells)


def find_decimal_mark(times: list[str], counts: list[str], separator: str) -> str:
    """The mark that the cells bear out. `1.234` alone could be a little over one, or a thousand."""
    votes = dict.fromkeys(_GRAMMARS, 0)
    doubtful = None
    for cell in (*times, *counts):
        if ":" in cell or ("." not in cell and "," not in cell):
            continue
        if _EITHER.fullmatch(cell) and not cell.endswith("k"):
            doubtful = doubtful or cell
            continue
        fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
        # Nobody writes 1,234 K for over a million, so there the mark is a decimal one.
        fits = [mark for mark in fits if len(fits) == 1 or mark in cell]
        for mark in fits:
            votes[mark] += 1
        if max(votes.values()) >= 100:
            break
    if votes["."] != votes[","] or not doubtful:
        return max(votes, key=votes.__getitem__)
    # Times have fractions and counts have thousands. Where that agrees with the separator, go on.
    expected = "." if doubtful in times else ","
    if expected in doubtful and separator == ",":
        return "."
    raise SetupError(
        f"{quoted(doubtful)} could be {re.sub('[.,]', '', doubtful)} or a number with decimals; "
        "give --decimal-mark point or --decimal-mark comma"
    )


def parse_numbers(cells: list[str], mark: str, suffixes: Mapping[str, float]) -> Floats:
    """Each cell's value, or NaN. A suffix multiplies it."""
    if mark == ".":
        try:
            values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
        except ValueError:
            pass
        else:
            return np.where(abs(values) < _HUGE, values, np.nan)
    # A colon means a time of day, and is far quicker to find than a failed match.
    return np.array([math.nan if ":" in cell else _parse(cell, mark, suffixes) for cell in cells])


def _parse(cell: str, mark: str, suffixes: Mapping[str, float]) -> float:
    match = _GRAMMARS[mark].fullmatch(cell)
    if not match:
        return math.nan
    value = float(match[1].translate(_DIGITS_ONLY[mark]))
    value *= suffixes.get(match[2].lower(), math.nan) if match[2] else 1
    return value if abs(value) < _HUGE else math.nan
