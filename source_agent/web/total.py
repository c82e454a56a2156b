"""The members of all groups together."""

from collections.abc import Iterable
from typing import TypedDict

from source_agent.web.trouble import Trouble


class Total(TypedDict):
    members: int | None
    """The sum over the addresses that have a current count. None if none has."""
    uncounted: int
    """Addresses that the sum leaves out: their count is not known, or is stale."""
    repeated: int
    """Groups that share their address with another, and so add nothing of their own."""


def total_of(groups: Iterable[tuple[str, int | None, Trouble]]) -> Total:
    """An address that is polled on two ports has one audience, so its higher count is taken."""
    counts: dict[str, list[int]] = {}
    repeated = 0
    for group, members, trouble in groups:
        address = group.rpartition(":")[0]
        repeated += address in counts
        current = counts.setdefault(address, [])
        if members is not None and "stale" not in trouble:
            current.append(members)
    known = [max(current) for current in counts.values() if current]
    members = sum(known) if known else None
    return Total(members=members, uncounted=len(counts) - len(known), repeated=repeated)
