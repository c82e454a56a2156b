"""A trace's times as seconds, whether they are plain numbers, epoch values, clocks or dates."""

import re
from collections.abc import Callable

import numpy as np

from headcount.lab.audience import Floats
from headcount.lab.traces.dates import TIME_OF_DAY, parse_dates, seconds_of_day
from headcount.lab.traces.names import unit_in, words
from headcount.lab.traces.numbers import parse_numbers
from headcount.lab.traces.text import quoted
from protocol.errors import SetupError

TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86_400.0}
CLOCK = re.compile(TIME_OF_DAY, re.IGNORECASE)

_SUFFIXES = TIME_UNITS | {"sec": 1.0, "min": 60.0, "mins": 60.0, "hour": 3600.0, "hours": 3600.0}
# From 1985 to 2200. Outside that, a date stands for "unknown" or "never".
_EARLIEST, _LATEST = 5e8, 7.25e9
# From 1995 to 2064, in the days that spreadsheets count.
_SERIAL_DAYS = (35_000, 60_000)
_PACKED_DATE = re.compile(r"(?:199|20\d)\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){1,2})?")


def parse_times(
    cells: list[str], names: list[str], mark: str, unit: str | None, order: str | None
) -> Floats:
    """Each lower-case cell's time: NaN if unreadable, infinite if a date stands for "never"."""
    if not unit and all(_PACKED_DATE.fullmatch(cell) for cell in cells if cell):
        cells = [f"{cell[:8]}t{cell[8:]}".rstrip("t") for cell in cells]
        return parse_dates(cells, order)
    seconds = parse_numbers(cells, mark, {})
    seconds *= _scale(seconds, cells, names, unit)
    rest = np.flatnonzero(np.isnan(seconds) & np.array([bool(cell) for cell in cells]))
    parsers: list[Callable[[list[str]], Floats]] = [
        lambda texts: parse_numbers(texts, mark, _SUFFIXES),
        lambda texts: parse_dates(texts, order),
        lambda texts: _parse_clocks(texts, unit),
    ]
    for parse in parsers:
        seconds[rest] = parse([cells[i] for i in rest.tolist()])
        rest = rest[np.isnan(seconds[rest])]
    if _EARLIEST < _middle(seconds) < _LATEST:
        seconds[seconds < _EARLIEST] = np.nan
        seconds[seconds > _LATEST] = np.inf
    return seconds


def unit_of_numbers(cells: list[str], names: list[str], mark: str) -> float:
    """How many seconds a plain number among these times stands for, where no flag says."""
    numbers = parse_numbers(cells, mark, {})
    return _scale(numbers, cells, names, None) if np.isfinite(numbers).any() else 1.0


def _middle(values: Floats) -> float:
    """A typical value. The lower quartile, since up to half of a log may say "never"."""
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.quantile(values, 0.25, method="lower")) if len(values) else 0.0


def _scale(numbers: Floats, cells: list[str], names: list[str], unit: str | None) -> float:
    """How many seconds a plain number stands for."""
    stated = {unit} if unit else {found for found in map(unit_in, names) if found}
    middle = _middle(numbers)
    if len(stated) > 1 and middle:
        raise SetupError(f"{' and '.join(map(quoted, names))} differ in unit; convert one of them")
    if unit:
        return TIME_UNITS[unit]
    for scale in (1e-3, 1e-6, 1e-9):
        if _EARLIEST < middle * scale < _LATEST:
            return scale
    if stated:
        return TIME_UNITS[stated.pop()]
    known = numbers[np.isfinite(numbers)]
    if middle and _SERIAL_DAYS[0] < known.min() <= known.max() < _SERIAL_DAYS[1]:
        dated = any("date" in words(name) for name in names)
        if dated or ((known % 1).any() and np.ptp(known) < 1000):
            raise SetupError(
                f"{quoted(cells[int(np.nanargmin(numbers))])} could be a spreadsheet's date or "
                "seconds; give --time-unit d or --time-unit s"
            )
    return 1.0


def _parse_clocks(cells: list[str], unit: str | None) -> Floats:
    """Times of day, or hours, minutes and seconds since the start."""
    seconds = np.full(len(cells), np.nan)
    for i, match in enumerate(map(CLOCK.fullmatch, cells)):
        if not match:
            continue
        is_short = not match["second"] and not match["half"]
        if is_short and unit not in ("h", "m"):
            raise SetupError(
                f"{quoted(cells[i])} could be hours and minutes, or minutes and seconds; "
                "give --time-unit h or --time-unit m"
            )
        seconds[i] = seconds_of_day(match) / (60 if is_short and unit == "m" else 1)
    ordered = np.sort(seconds[np.isfinite(seconds)])
    if np.diff(ordered).max(initial=0) > 12 * 3600 and ordered[-1] < TIME_UNITS["d"]:
        raise SetupError("its times of day seem to cross midnight; add the date to each")
    return seconds
