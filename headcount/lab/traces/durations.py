"""The lengths of stays as seconds: `90`, `5 min`, `1h 30m`, `1:30:00`, `PT1H30M`."""

import math
import re

import numpy as np

from headcount.lab.audience import Floats
from headcount.lab.traces.hints import Columns
from headcount.lab.traces.names import unit_in, words
from headcount.lab.traces.numbers import parse_numbers
from headcount.lab.traces.text import quoted
from headcount.lab.traces.times import TIME_UNITS, unit_of_numbers
from protocol.errors import SetupError

# The cells and the column names of the times that the durations go with.
Times = tuple[list[str], list[str]]

_LONGEST_CELL = 80
_SHORT_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_CLOCK = re.compile(
    r"(?:(\d+)(?: ?d(?:ays?)?,? ?|[.: -]))?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)", re.ASCII
)
# In ISO 8601, an M before the T is months, which have no fixed length.
_ISO = re.compile(r"p([\d.,]+d)?(?:t((?:[\d.,]+[hms])+))?")
_TERM = re.compile(r"(\d[\d.,]*) ?([a-zμ]+)[., ]*")


def parse_durations(
    cells: list[str], name: str, mark: str, columns: Columns, times: Times
) -> Floats:
    """Each lower-case cell's length, or NaN."""
    stated = columns.stay_unit or _unit_in(name)
    seconds = parse_numbers(cells, mark, {})
    spelt = np.flatnonzero(np.isnan(seconds)).tolist()
    if (seconds > 0).any():
        seconds *= TIME_UNITS[stated or _unstated_unit(name, mark, columns.time_unit, times)]
    lengths = {
        cell: _parse(cell, mark, stated or columns.time_unit)
        for cell in dict.fromkeys(cells[i] for i in spelt)
    }
    seconds[spelt] = [lengths[cells[i]] for i in spelt]
    return seconds


def _unit_in(text: str) -> str | None:
    return unit_in(text) or ("m" if {"m", "mm"} & set(words(text)) else None)


def _unstated_unit(name: str, mark: str, time_unit: str | None, times: Times) -> str:
    """The unit of the times, unless something suggests that the durations have another."""
    cells, names = times
    if time_unit:
        # The flag may be there only to explain a spreadsheet's dates, or clocks such as 12:30.
        doubtful = time_unit == "d" or any(map(_SHORT_CLOCK.fullmatch, cells))
    else:
        doubtful = unit_of_numbers(cells, names, mark) != 1 or "(" in name or "[" in name
    if doubtful:
        raise SetupError(
            f"cannot tell the unit of {quoted(name)}; give --duration-unit s, ms, m or h"
        )
    return time_unit or "s"


def _parse(cell: str, mark: str, unit: str | None) -> float:
    if len(cell) > _LONGEST_CELL:
        return math.nan
    if match := _CLOCK.fullmatch(cell):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in match.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if match := _SHORT_CLOCK.fullmatch(cell):
        if unit not in ("h", "m"):
            raise SetupError(
                f"the duration {quoted(cell)} could be hours and minutes, or minutes and seconds; "
                "give --duration-unit h or --duration-unit m"
            )
        return (60 * int(match[1]) + float(match[2].replace(",", "."))) * TIME_UNITS[unit] / 60
    if match := _ISO.fullmatch(cell):
        cell = "".join(match.groups(""))
    if not cell or _TERM.sub("", cell):
        return math.nan
    numbers, units = zip(*_TERM.findall(cell), strict=True)
    scales = [TIME_UNITS.get(word if word in TIME_UNITS else unit_in(word) or "") for word in units]
    return float(parse_numbers(list(numbers), mark, {}) @ [scale or math.nan for scale in scales])
