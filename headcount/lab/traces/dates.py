"""Calendar dates with or without a time of day, as seconds since 1970."""

import math
import re
from datetime import UTC, date, datetime

import numpy as np

from headcount.lab.audience import Floats
from headcount.lab.traces.text import quoted
from protocol.errors import SetupError

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_OF_DAY = (
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UTC_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_UTC_OFFSETS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_UTC_OFFSETS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_EPOCHS = {False: datetime(1970, 1, 1), True: datetime(1970, 1, 1, tzinfo=UTC)}
_KNOWN_ZONE = "an offset"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    rf"{_PART}(?P<gap>[-/., 年]+){_PART}[-/., 月]+{_PART}[.日]?"
    rf"(?:(?:[ ,@:t_-]+|[ ,]+at ){TIME_OF_DAY})?"
    r" ?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: [a-z]{3,5}| ?[(\[].*)?",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([t ]\d\d:|$)|\d{8}(t\d|$)")
# The `date` command puts the year last.
_YEAR_LAST = re.compile(r"(.* \d\d?) (\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})")

Day = tuple[str, str, str]


def parse_dates(cells: list[str], order: str | None) -> Floats:
    """Each lower-case cell's time, or NaN. Times with no zone are taken as they stand."""
    seconds = np.full(len(cells), np.nan)
    rows_of_day: dict[Day, list[int]] = {}
    zones: dict[str, str] = {}
    dotted = True
    for i, cell in enumerate(cells):
        if moment := _iso(cell):
            seconds[i] = (moment - _EPOCHS[moment.tzinfo is not None]).total_seconds()
            zones.setdefault(_KNOWN_ZONE if moment.tzinfo else "", cell)
        elif match := _STAMP.fullmatch(cell) or _STAMP.fullmatch(_YEAR_LAST.sub(r"\1 \3 \2", cell)):
            day, (zone, offset) = (match[1], match[3], match[4]), _zone(match)
            clock = seconds_of_day(match) if match["hour"] else 0
            seconds[i] = clock - offset if clock <= 86_400 else math.nan
            rows_of_day.setdefault(day, []).append(i)
            dotted &= "." in match["gap"]
            if zone not in zones and any(math.isfinite(_midnight(day, o)) for o in DATE_ORDERS):
                zones[zone] = cell
    if len(zones) > 1:
        one, other = map(quoted, list(zones.values())[:2])
        raise SetupError(
            f"{one} and {other} may be in different time zones; "
            "give every time an offset such as +01:00, or none"
        )
    if rows_of_day:
        # Whoever writes dates with dots puts the day first.
        order = order or ("dmy" if dotted else _find_order(rows_of_day, cells))
        for day, rows in rows_of_day.items():
            seconds[rows] += _midnight(day, order)
    return seconds


def seconds_of_day(match: re.Match[str]) -> float:
    """The value of a match of TIME_OF_DAY."""
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    second = float((match["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(match["minute"]) + second


def _iso(cell: str) -> datetime | None:
    if _ISO.match(cell):
        try:
            return datetime.fromisoformat(cell.upper())
        except ValueError:
            return None
    return None


def _zone(match: re.Match[str]) -> tuple[str, int]:
    """Times can be compared if the first value is the same. The second is their offset."""
    if match["sign"]:
        offset = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        return _KNOWN_ZONE, -offset if match["sign"] == "-" else offset
    if match["zone"] in _UTC_OFFSETS:
        return _KNOWN_ZONE, 3600 * _UTC_OFFSETS[match["zone"]]
    return match["zone"] or "", 0


def _find_order(rows_of_day: dict[Day, list[int]], cells: list[str]) -> str:
    """The order that reads every date, provided that any other such gives the same spacing."""
    days = list(rows_of_day)
    midnights = np.array([[_midnight(day, order) for day in days] for order in DATE_ORDERS])
    readable = np.isfinite(midnights)
    real = readable.any(axis=0)
    fitting = np.flatnonzero(readable[:, real].all(axis=1))
    spacings = {tuple(np.diff(midnights[order, real])) for order in fitting}
    if len(spacings) == 1:
        return DATE_ORDERS[fitting[0]]
    first, last = (quoted(cells[rows_of_day[days[i]][0]]) for i in np.flatnonzero(real)[[0, -1]])
    raise SetupError(
        f"dates such as {first} and {last} do not show which part is the day; "
        "give --date-order dmy, mdy or ymd"
    )


def _midnight(parts: Day, order: str) -> float:
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        midnight = date({2: 2000, 4: 0}[len(year)] + int(year), number, int(day))
    except (KeyError, ValueError):
        return math.nan
    return (midnight - date(1970, 1, 1)).total_seconds()
