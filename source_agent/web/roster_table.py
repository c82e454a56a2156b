"""The body of /page/roster: a group's members by state, and the first MAX_ROWS of them.

It has the time at which a member was last heard only for those who are gone. So a steady roster
gives the same answer each time, and a client that has it is sent just the cursor.
"""

import hashlib
from collections import Counter

from protocol.addresses import Group
from protocol.messages import StreamReport
from source_agent.core.roster import Member
from source_agent.web.body import Body
from source_agent.web.members import ORDER
from source_agent.web.pace import Pace
from source_agent.web.trouble import stream_text
from source_agent.web.view import View, wall_offset

MAX_ROWS = 200
MAX_GROUPS = 16
MAX_SEARCH = 200


class _Table:
    def __init__(self) -> None:
        self.pace = Pace()
        self.members: list[tuple[str, Member]] = []
        """Each after the text that a search looks in."""
        self.summary: dict[str, object] = {}


class RosterTables:
    """Keeps the sorted rosters of the groups that were last asked for, for all clients."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._tables: dict[Group, _Table] = {}

    def since(self, group: Group, search: str, mark: str, now: float) -> Body:
        table = self._tables[group] = self._tables.pop(group, _Table())
        if len(self._tables) > MAX_GROUPS:
            del self._tables[next(iter(self._tables))]
        if now >= table.pace.due_at:
            with table.pace.working(now):
                self._read(group, table)
        wanted = search[:MAX_SEARCH].strip().casefold()
        found = [member for text, member in table.members if wanted in text]
        offset = wall_offset()
        rows = [_row(member, offset) for member in found[:MAX_ROWS]]
        answer = table.summary | {"found": len(found), "rows": rows}
        cursor = hashlib.blake2s(repr(answer).encode(), digest_size=8).hexdigest()
        return Body.of_json({"cursor": cursor} | ({} if cursor == mark else answer))

    def _read(self, group: Group, table: _Table) -> None:
        attendance = self._view.source.attendance(group)
        assert attendance, "the roster is off"
        members = sorted(attendance.members, key=_urgency)
        table.members = [
            (f"{it.name or ''}\n{it.address or ''}\n{it.label or ''}".casefold(), it)
            for it in members
        ]
        table.summary = {"states": Counter(it.state for it in members), "note": attendance.note}


def _urgency(member: Member) -> tuple[int, bool, str, str]:
    return (
        ORDER.index(member.state),
        not member.name_shared,
        member.name or "",
        member.address or "",
    )


def _row(member: Member, offset: float) -> dict[str, object]:
    gone = member.state in ("missing", "left")
    return {
        "name": member.name,
        "address": member.address,
        "label": member.label,
        "state": member.state,
        "name_shared": member.name_shared,
        "stream": None if gone else _stream(member.stream),
        "last_heard": round(member.heard_at + offset) if gone and member.heard_at else None,
    }


def _stream(report: StreamReport | None) -> str | None:
    return stream_text(report.silent, report.loss) if report else None
