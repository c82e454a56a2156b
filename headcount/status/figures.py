"""Numbers as the page writes them. What is not known is a dash, never 0."""

import time
from collections.abc import Sequence

from headcount.status.terminal import can_show
from protocol.addresses import POLL_PORT
from source_agent.web.blame import FEWEST_REPORTS
from source_agent.web.faults import some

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


def since(at: float | None, now: float) -> str:
    """In this host's time zone, and how long ago that was by the source's clock."""
    if at is None:
        return UNKNOWN
    ago = f"{duration(round(max(0.0, now - at)))} ago"
    try:
        then, today = time.localtime(at), time.localtime(now)
    except (OverflowError, OSError):
        return ago
    return f"{time.strftime('%X' if then[:3] == today[:3] else '%F %X', then)} ({ago})"


def sampled_share(share: float | None, answers: int | None) -> str:
    """`answers` are those of the sample that it is from, or None if all were asked."""
    if share is None or not answers:
        return percent(share)
    if share and (reports := max(1, round(share * answers))) < FEWEST_REPORTS:
        return f"{some(reports, 'report')} in {answers:,}"
    return f"about {percent(share)}"


def sparkline(counts: Sequence[int | None]) -> str:
    """Scaled from 0, which alone has the lowest bar. Empty where the terminal has no bars."""
    most = max((count for count in counts if count is not None), default=0)
    if most <= 0 or not can_show(BARS):
        return ""
    steps = len(BARS) - 1
    return "".join(" " if n is None else BARS[-(-max(n, 0) * steps // most)] for n in counts)


def address_of(group: str) -> str:
    """Without the usual port of its polls, which would be taken for that of its stream."""
    return group.removesuffix(f":{POLL_PORT}")
