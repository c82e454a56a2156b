"""Every group on a line, the most watched first, and the total."""

from collections.abc import Sequence

from rich.cells import cell_len

from headcount.status.figures import some, sparkline, whole
from headcount.status.reading import Reading
from headcount.status.terminal import cut, table
from source_agent.web.total import Total, total_of

NAME_CELLS = 40
CATEGORY_CELLS = 20
SPARE_COLUMNS = ("TREND", "CATEGORY")
"""Left out in this order, while the terminal is too narrow."""


def total(readings: Sequence[Reading]) -> Total:
    return total_of((it.group, it.members, it.trouble) for it in readings)


def board_lines(readings: Sequence[Reading], width: float) -> list[str]:
    ranked = sorted(readings, key=lambda it: (it.members is None, -(it.members or 0)))
    columns = {
        "NAME": [cut(it.name or "", NAME_CELLS) for it in ranked],
        "CATEGORY": [cut(it.category or "", CATEGORY_CELLS) for it in ranked],
        "GROUP": [it.group for it in ranked],
        "MEMBERS": [whole(it.members) for it in ranked],
        "TREND": [
            sparkline([*(it.trend or [])[::3], it.members]) if it.trend else "" for it in ranked
        ],
        "TROUBLE": [", ".join(it.trouble.values()) for it in ranked],
    }
    lines = _lines(columns)
    for heading in SPARE_COLUMNS:
        if any(cell_len(line) > width for line in lines):
            del columns[heading]
            lines = _lines(columns)
    return [*lines, "", _summary(readings)]


def _lines(columns: dict[str, list[str]]) -> list[str]:
    used = [[heading, *cells] for heading, cells in columns.items() if any(cells)]
    right = [i for i, column in enumerate(used) if column[0] == "MEMBERS"]
    return table(list(zip(*used, strict=True)), right)


def _summary(readings: Sequence[Reading]) -> str:
    counts, channels = total(readings), some(len(readings), "channel")
    members, uncounted = counts["members"], counts["uncounted"]
    if members is None:
        parts = [f"No total yet for {channels}."]
    elif uncounted:
        parts = [f"At least {some(members, 'member')} in {channels}."]
        parts.append(f"No current count for {some(uncounted, 'channel')}.")
    else:
        parts = [f"{some(members, 'member')} in {channels}."]
    if counts["repeated"]:
        parts.append("An address with several poll ports counts once.")
    if troubled := sum(bool(it.trouble) for it in readings):
        parts.append(f"{troubled:,} in trouble.")
    return " ".join(parts)
