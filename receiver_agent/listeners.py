"""A receiver's listeners, one for each group, and the one task that keeps them all joined."""

import asyncio
import time
from collections.abc import Callable, Mapping

from agent_common.host.sockets import require_open_files
from agent_common.host.subscriptions import Subscriptions
from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import SetupError
from receiver_agent.core import ReceiverCore
from receiver_agent.joining import Joining
from receiver_agent.listener import Listener, cancel
from receiver_agent.membership import CHECK_SECONDS, Membership

ESCORT_SECONDS = 0.25
"""How often to look for applications that came or went, where our own join follows theirs."""
TABLE_SECONDS = 0.05


class Listeners(dict[Group, Listener]):
    def __init__(
        self, make_core: Callable[[Joining], ReceiverCore], warnings: ThrottledLog
    ) -> None:
        self._make_core = make_core
        self._warnings = warnings
        self._keeper: list[asyncio.Task[None]] = []
        self._table, self._table_at = Subscriptions(), time.monotonic()

    async def start(self, plans: Mapping[Group, Joining]) -> None:
        """Join now if the network allows, and otherwise as soon as it does."""
        require_open_files(len(plans), may_raise=False)
        table = Subscriptions()
        try:
            for joining in plans.values():
                await self._add(joining, self._make_core(joining)).check(time.monotonic(), table)
        except BaseException:
            await self.stop()
            raise
        self._keeper = [asyncio.create_task(self._keep_joined())]

    async def change_to(self, plans: Mapping[Group, Joining]) -> None:
        """Listen to just these from now on. A group that stays is the same member as before."""
        await cancel(self._keeper)
        stale = [it for group, it in self.items() if plans.get(group) != it.membership.joining]
        cores = {listener.core.gate.group: listener.core for listener in stale}
        for listener in stale:
            del self[listener.core.gate.group]
            listener.membership.joining.interface.forget(listener.core.gate.group)
        await cancel([task for listener in stale for task in listener.close()])
        new = [joining for group, joining in plans.items() if group not in self]
        added = [self._add(it, cores.get(it.group) or self._make_core(it)) for it in new]
        await self._check(added, Subscriptions())
        self._keeper = [asyncio.create_task(self._keep_joined())]

    def _add(self, joining: Joining, core: ReceiverCore) -> Listener:
        membership = Membership(joining, self._warnings)
        listener = self[joining.group] = Listener(
            core, membership, self._warnings, self._recent_table
        )
        return listener

    def _recent_table(self) -> Subscriptions:
        """When a source stops, every group asks at once, and the table has a row for each."""
        if (now := time.monotonic()) > self._table_at + TABLE_SECONDS:
            self._table, self._table_at = Subscriptions(), now
        return self._table

    async def stop(self) -> None:
        traffic = [task for listener in self.values() for task in listener.close()]
        self.clear()
        await cancel(self._keeper + traffic)

    async def _keep_joined(self) -> None:
        everyone = list(self.values())
        escorting = [listener for listener in everyone if listener.membership.escorts]
        pause = ESCORT_SECONDS if escorting else CHECK_SECONDS
        before: Subscriptions | None = None
        while True:
            for _ in range(round(CHECK_SECONDS / pause)):
                # With many groups, it is far cheaper to see that the tables have not changed.
                if escorting and (table := Subscriptions()) != before:
                    await self._check(escorting, before := table)
                await asyncio.sleep(pause)
            now = time.monotonic()
            quiet = [it.membership.joining for it in everyone if it.membership.is_quiet(now)]
            for interface in {joining.interface for joining in quiet}:
                interface.refresh()
            await self._check(everyone, Subscriptions())

    async def _check(self, listeners: list[Listener], table: Subscriptions) -> None:
        now = time.monotonic()
        for listener in listeners:
            try:
                await listener.check(now, table)
            except SetupError as error:
                self._warnings.warn("socket", now, "%s; trying again", error)
