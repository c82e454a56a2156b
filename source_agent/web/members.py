"""The body of /api/v1/members."""

from typing import Self

from pydantic import BaseModel

from protocol.addresses import Group
from source_agent.core.roster import Attendance, State

ORDER = ("missing", "degraded", "present", "left")


class MemberStatus(BaseModel):
    name: str | None
    address: str | None
    label: str | None
    state: State
    last_heard_timestamp_seconds: float | None
    expected: bool
    name_shared: bool
    stream_loss_ratio: float | None
    stream_silent: bool | None


class MemberList(BaseModel):
    group: str
    members: list[MemberStatus]
    complete: bool
    note: str | None

    @classmethod
    def of(cls, group: Group, attendance: Attendance, wall_offset: float) -> Self:
        """Those in trouble come first."""
        members = [
            MemberStatus(
                **member._asdict(),
                stream_loss_ratio=member.stream.loss if member.stream else None,
                stream_silent=member.stream.silent if member.stream else None,
                last_heard_timestamp_seconds=(
                    None if member.heard_at is None else round(member.heard_at + wall_offset, 3)
                ),
            )
            for member in attendance.members
        ]
        members.sort(key=lambda it: (ORDER.index(it.state), it.name or it.address or ""))
        note = attendance.note
        return cls(group=str(group), members=members, complete=not note, note=note)
