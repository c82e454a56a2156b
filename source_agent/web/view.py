"""All that the routes may read. The daemon keeps it up to date."""

import time
from collections.abc import Callable, Mapping

from agent_common.lineup import Channel
from protocol.addresses import Group
from protocol.errors import Drop
from source_agent.core.roster import Attendance
from source_agent.core.source import Source
from source_agent.web.history import History, Series
from source_agent.web.members import MemberList
from source_agent.web.status import PORT_DROPS, GroupStatus, Status


class View:
    def __init__(
        self, source: Source, channels: Mapping[Group, Channel], kernel_drops: Callable[[], int]
    ) -> None:
        self.source = source
        self.histories: dict[Group, History] = {}
        self._kernel_drops = kernel_drops
        self.show(channels)

    def show(self, channels: Mapping[Group, Channel]) -> None:
        """The source counts just these from now on."""
        self.channels = channels
        self.histories = {g: self.histories.get(g) or History(str(g)) for g in channels}

    def status(self) -> Status:
        offset = wall_offset()
        dropped = {**dict.fromkeys(PORT_DROPS, 0), **self.source.dropped}
        dropped[Drop.SOCKET_BUFFER] = self._kernel_drops()
        snapshots = self.source.snapshots()
        groups = [
            GroupStatus.of(it, self.channels[it.group], self._expected(it.group), offset)
            for it in snapshots
        ]
        return Status(groups=groups, packets_dropped=dropped)

    def members(self, group: Group) -> MemberList | None:
        """None while the roster is off."""
        attendance = self.source.attendance(group)
        return MemberList.of(group, attendance, wall_offset()) if attendance else None

    def missing(self, group: Group) -> int | None:
        attendance = self._expected(group)
        return attendance.missing if attendance else None

    def _expected(self, group: Group) -> Attendance | None:
        """Spares a scrape the rosters of the groups in which nobody is expected."""
        return self.source.attendance(group) if group in self.source.expecting else None

    def history(self, group: Group) -> Series | None:
        return self.histories[group].series(wall_offset()) if group in self.histories else None


def wall_offset() -> float:
    """What turns the core's clock into Unix time."""
    return time.time() - time.monotonic()
