"""What the core gives out as each round ends, and to whom."""

from collections.abc import Callable
from typing import NamedTuple

from protocol.addresses import Group
from source_agent.core.no_count import NoCount
from source_agent.estimation.explanation import Explanation
from source_agent.estimation.members import Members


class RoundRecord(NamedTuple):
    """One round of one group. It costs far less than a Snapshot. None means "not known"."""

    group: Group
    started_at: float
    ended_at: float
    """Both are on the core's clock."""
    members: Members | None
    """The count and its interval."""
    acks_per_second: float
    """The load: what arrived during the round, counted or not."""
    delivery: float | None
    explanation: Explanation | None
    no_count: NoCount | None = None
    """Why there is no count."""


Sink = Callable[[RoundRecord], object]
"""Is called between rounds, so it must be quick. What it raises is logged, and stops nothing."""
