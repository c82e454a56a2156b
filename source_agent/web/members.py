"""The body of /api/v1/members."""

from pydantic import BaseModel

from agent_common.http_messages import Steps
from protocol.addresses import Group
from source_agent.core.roster import Attendance, Member, State
from source_agent.web.body import Body, with_list
from source_agent.web.steps import in_order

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


def member_list(group: Group, attendance: Attendance, wall_offset: float) -> Steps[Body]:
    """Those in trouble come first."""
    note = attendance.note
    outline = MemberList(group=str(group), members=[], complete=not note, note=note)
    members = yield from in_order(
        attendance.members, lambda it: (ORDER.index(it.state), it.name or it.address or "")
    )
    items = (_status(member, wall_offset).model_dump_json() for member in members)
    return (yield from Body.build(with_list(outline.model_dump_json(), "members", items)))


def _status(member: Member, wall_offset: float) -> MemberStatus:
    return MemberStatus(
        **member._asdict(),
        stream_loss_ratio=member.stream.loss if member.stream else None,
        stream_silent=member.stream.silent if member.stream else None,
        last_heard_timestamp_seconds=(
            None if member.heard_at is None else round(member.heard_at + wall_offset, 3)
        ),
    )
