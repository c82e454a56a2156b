"""What the daemon shows of itself. /metrics and the JSON API both read these, so they agree."""

from typing import Self

from pydantic import BaseModel

from agent_common.lineup import Channel
from protocol.errors import Drop
from source_agent.core.roster import Attendance
from source_agent.core.snapshot import Snapshot

# A datagram that is dropped for one of the other reasons names no group, or none to be trusted.
GROUP_DROPS = (Drop.LATE, Drop.DUPLICATE, Drop.OUTSIDE_SLICE, Drop.OVERFLOW)
PORT_DROPS = tuple(reason for reason in Drop if reason not in GROUP_DROPS)


class GroupStatus(BaseModel):
    """One entry of /api/v1/groups. None always means "not known", never 0."""

    group: str
    name: str | None
    category: str | None
    members: int | None
    members_low: int | None
    members_high: int | None
    no_count_cause: str | None
    no_count_detail: str | None
    way_back_suspect: bool | None
    reply_probability: float
    interval_seconds: float
    budget_acks_per_second: float | None
    acks_per_second: float
    polls_total: int
    acks_total: int
    last_round_timestamp_seconds: float | None
    delivery_ratio: float | None
    joins_per_second: float | None
    mean_lifetime_seconds: float | None
    degraded_ratio: float | None
    watching_members: int | None
    stream_loss_ratio: float | None
    stream_silent_ratio: float | None
    label_stream_loss_ratio: dict[str, float]
    label_degraded_ratio: dict[str, float]
    members_missing: int | None
    member_present: dict[str, bool]
    label_members: dict[str, int]
    packets_dropped: dict[Drop, int]

    @classmethod
    def of(
        cls, snapshot: Snapshot, channel: Channel, attendance: Attendance | None, wall_offset: float
    ) -> Self:
        """`wall_offset` is what turns the core's clock into Unix time."""
        members, low, high = map(round, snapshot.members) if snapshot.members else [None] * 3
        observed, streams, cause = snapshot.observed_at, snapshot.streams, snapshot.no_count
        return cls(
            group=str(snapshot.group),
            name=channel.name,
            category=channel.category,
            members=members,
            members_low=low,
            members_high=high,
            no_count_cause=cause.name.lower() if cause else None,
            no_count_detail=str(cause) if cause else None,
            way_back_suspect=None if observed is None else snapshot.way_back_suspect,
            reply_probability=snapshot.probability,
            interval_seconds=snapshot.round_seconds,
            budget_acks_per_second=snapshot.budget,
            acks_per_second=snapshot.acks_per_second,
            polls_total=snapshot.polls,
            acks_total=snapshot.acks,
            last_round_timestamp_seconds=(
                None if observed is None else round(observed + wall_offset, 3)
            ),
            delivery_ratio=snapshot.delivery,
            joins_per_second=snapshot.joins_per_second,
            mean_lifetime_seconds=snapshot.mean_lifetime,
            degraded_ratio=snapshot.degraded,
            watching_members=None if streams.watching is None else max(1, round(streams.watching)),
            stream_loss_ratio=streams.loss,
            stream_silent_ratio=streams.silent,
            label_stream_loss_ratio=dict(streams.label_loss),
            label_degraded_ratio=dict(streams.label_degraded),
            members_missing=attendance.missing if attendance else None,
            member_present=attendance.present if attendance else {},
            label_members={label: round(size) for label, size in snapshot.labels.items()},
            # A counter that first appears at 1 shows no increase, so each starts at 0.
            packets_dropped={**dict.fromkeys(GROUP_DROPS, 0), **snapshot.dropped},
        )


class Status(BaseModel):
    """The body of /api/v1/groups."""

    groups: list[GroupStatus]
    packets_dropped: dict[Drop, int]
    """Drops that belong to no group."""
