"""What the core tells the outside about a group. None always means "not known", never 0."""

from collections.abc import Mapping
from dataclasses import dataclass

from protocol.addresses import Group
from protocol.errors import Drop
from source_agent.estimation.evidence.reception import Streams
from source_agent.estimation.members import Members


@dataclass(frozen=True)
class Snapshot:
    group: Group
    members: Members | None
    probability: float
    """The reply probability of the last round that ended, or else of the first."""
    interval: float
    budget: float | None
    """None when p is pinned."""
    polls: int
    acks: int
    """Every ACK that was counted, the ones that measure loss included."""
    rounds: int
    """Rounds that have ended, whether or not they were an observation."""
    round_acks: int
    """ACKs that arrived during the last of them, counted or not: the load on the source."""
    observed_at: float | None
    """When the last round that was an observation ended, on the core's clock."""
    delivery: float | None
    joins_per_second: float | None
    mean_lifetime: float | None
    labels: Mapping[str, float]
    """Members by label."""
    degraded: float | None
    streams: Streams
    dropped: Mapping[Drop, int]
