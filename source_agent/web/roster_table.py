"""The body of /page/roster: a group's members by state, and the first MAX_ROWS of them.

It has the time at which a member was last heard only for those who are gone. So a steady roster
gives the same answer each time, and a client that has it is sent just the cursor.
"""

import hashlib
from collections import Counter

from agent_common.http_messages import Steps
from protocol.addresses import Group
from protocol.messages import StreamReport
from source_agent.core.roster import Member
from source_agent.web.body import Body, to_json
from source_agent.web.members import ORDER
from source_agent.web.pace import Pace
from source_agent.web.steps import batches, in_order
from source_agent.web.trouble import stream_text
from source_agent.web.view import View, wall_offset

MAX_ROWS = 200
MAX_GROUPS = 16
MAX_SEARCH = 200


class _Table:
    def __init__(self) -> None:
        self.pace = Pace()
        self.members: list[Member] = []
        self.summary: dict[str, object] = {}


class RosterTables:
    """Keeps the sorted rosters of the groups that were last asked for, for all clients."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._tables: dict[Group, _Table] = {}

    def since(self, group: Group, search: str, mark: str, now: float) -> Steps[Body]:
        table = self._tables[group] = self._tables.pop(group, _Table())
        if len(self._tables) > MAX_GROUPS:
            del self._tables[next(iter(self._tables))]
        yield from table.pace.when_due(self._read(group, table), now)
        wanted = search[:MAX_SEARCH].strip().casefold()
        found = (yield from _search(table.members, wanted)) if wanted else table.members
        offset = wall_offset()
        rows = [_row(member, offset) for member in found[:MAX_ROWS]]
        answer = table.summary | {"found": len(found), "rows": rows}
        cursor = hashlib.blake2s(repr(answer).encode(), digest_size=8).hexdigest()
        news = {"cursor": cursor} | ({} if cursor == mark else answer)
        return (yield from Body.build([to_json(news).encode()]))

    def _read(self, group: Group, table: _Table) -> Steps[None]:
        # Two copies of a large roster would be megabytes.
        table.members = []
        attendance = self._view.attendance(group)
        states: Counter[str] = Counter()
        for members in batches((yield from in_order(attendance.members, _urgency))):
            table.members += members
            states.update(member.state for member in members)
            yield
        table.summary = {"states": states, "note": attendance.note}


def _search(members: list[Member], wanted: str) -> Steps[list[Member]]:
    found = []
    for batch in batches(members):
        found += [
            it
            for it in batch
            if wanted in f"{it.name or ''}\n{it.address or ''}\n{it.label or ''}".casefold()
        ]
        yield
    return found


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
