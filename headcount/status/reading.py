"""What a source of any release says of its groups. Fields that are not named here are kept."""

from pydantic import BaseModel, ConfigDict

from headcount.status.client import Client
from source_agent.web.trouble import Trouble, trouble_of


class Lenient(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class Reading(Lenient):
    """An entry of /api/v1/groups, with its row on the board."""

    group: str
    name: str | None = None
    category: str | None = None
    members: int | None
    members_low: int | None
    members_high: int | None
    reply_probability: float
    interval_seconds: float
    budget_acks_per_second: float | None
    acks_per_second: float
    last_round_timestamp_seconds: float | None
    delivery_ratio: float | None
    joins_per_second: float | None
    mean_lifetime_seconds: float | None
    degraded_ratio: float | None
    label_members: dict[str, int]
    packets_dropped: dict[str, int]
    no_count_detail: str | None = None
    members_missing: int | None = None
    watching_members: int | None = None
    stream_loss_ratio: float | None = None
    stream_silent_ratio: float | None = None
    label_stream_loss_ratio: dict[str, float] = {}
    label_degraded_ratio: dict[str, float] = {}
    trouble: Trouble = {}
    trend: list[int | None] | None = None

    def age(self, now: float) -> float | None:
        observed = self.last_round_timestamp_seconds
        return None if observed is None else max(0.0, now - observed)


class _Groups(Lenient):
    groups: list[Reading]


class _Row(Lenient):
    group: str
    trouble: Trouble
    trend: list[int | None]


class _Board(Lenient):
    rows: list[_Row]


def read_groups(client: Client) -> list[Reading]:
    """The first release has no board, so its groups are judged here, and have no trend."""
    readings = client.get(_Groups, "/api/v1/groups").groups
    now, board = client.now, client.find(_Board, "/api/v1/board")
    rows = {row.group: row for row in board.rows} if board else {}
    for reading in readings:
        if row := rows.get(reading.group):
            reading.trouble, reading.trend = row.trouble, row.trend
        else:
            reading.trouble = trouble_of(
                members=reading.members,
                age=reading.age(now),
                interval=reading.interval_seconds,
                delivery=reading.delivery_ratio,
                degraded=reading.degraded_ratio,
                missing=reading.members_missing,
            )
    return readings
