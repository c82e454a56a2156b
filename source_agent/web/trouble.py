"""Why a group needs a look. The board and `headcount status` both judge by these rules.

A text holds nothing that changes by the second, so that a row in trouble is not sent again.
"""

import math

Trouble = dict[str, str]
"""A few words for each kind of trouble that a group has, the gravest first."""

POOR_DELIVERY = 0.9
"""As in the alert HeadcountDeliveryPoor."""
MANY_DEGRADED = 0.01
"""One server of 40 is worth a marker. One viewer of 10,000 is always there."""


def stale_after(interval: float) -> float:
    return 3 * interval + 5


def trouble_of(
    *,
    members: float | None,
    age: float | None,
    interval: float,
    delivery: float | None,
    degraded: float | None,
    missing: int | None = None,
) -> Trouble:
    """`age` is the seconds since a round was last observed, or the wait for the first."""
    trouble = {}
    if age is not None and age >= stale_after(interval):
        trouble["stale"] = "stale"
    if missing:
        trouble["missing"] = f"{missing:,} missing"
    if delivery is not None and delivery < POOR_DELIVERY:
        trouble["delivery"] = f"delivery {math.floor(100 * delivery + 1e-9)}%"
    if members and degraded and degraded >= MANY_DEGRADED and members * degraded >= 0.5:
        trouble["degraded"] = f"{degraded:.0%} degraded"
    return trouble
