"""Numbers as the page writes them. What is not known is a dash, never 0."""

from collections.abc import Sequence

from headcount.status.terminal import can_show

UNKNOWN = "-"
BARS = "▁▂▃▄▅▆▇█"
UNITS = ((86400, "d"), (3600, "h"), (60, "min"))


def whole(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:,.0f}"


def short(value: float) -> str:
    return whole(value) if value >= 100 else f"{value:.3g}"


def percent(value: float | None) -> str:
    return UNKNOWN if value is None else f"{round(100 * value, 1):g}%"


def loss(value: float | None) -> str:
    """A few packets in a million are not none."""
    return UNKNOWN if value is None else f"{float(f'{100 * value:.2g}'):g}%"


def rate(value: float | None) -> str:
    return UNKNOWN if value is None else f"{short(round(value, 3))}/s"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    size, unit = next((it for it in UNITS if seconds >= 2 * it[0]), (1, "s"))
    return f"{short(round(seconds / size, 2))} {unit}"


def some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sparkline(counts: Sequence[int | None]) -> str:
    """Scaled from 0, which alone has the lowest bar. Empty where the terminal has no bars."""
    most = max((count for count in counts if count is not None), default=0)
    if most <= 0 or not can_show(BARS):
        return ""
    steps = len(BARS) - 1
    return "".join(" " if n is None else BARS[-(-max(n, 0) * steps // most)] for n in counts)
