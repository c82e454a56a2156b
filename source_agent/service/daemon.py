"""The shell around the core: it brings the clock, the sockets and HTTP, and decides nothing."""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from agent_common.http_server import listen_on, serving, url_of
from agent_common.key_file import load_keys
from protocol.addresses import Group
from protocol.errors import Drop, SetupError
from source_agent.core.snapshot import Snapshot
from source_agent.core.source import Outgoing, Source
from source_agent.service.config import Config
from source_agent.service.intake import Intake
from source_agent.service.network import Network
from source_agent.web.history import History, Series
from source_agent.web.routes import Routes
from source_agent.web.status import PORT_DROPS, GroupStatus, Status

Witness = Callable[[Snapshot], float]
"""Is shown each round as it ends, and returns the true size, for the history alone."""

log = logging.getLogger(__name__)


class Daemon:
    """Takes its ports when it is made, or raises SetupError, and frees them after `with`."""

    def __init__(self, config: Config, witness: Witness | None = None) -> None:
        self._config = config
        self._witness = witness
        keys = load_keys(config.key_file) if config.key_file else None
        self._histories = {group: History(str(group)) for group in config.group}
        self._intakes: list[Intake] = []
        with ExitStack() as stack:
            self._network = Network(config, stack)
            self._listener = stack.enter_context(listen_on(*config.listen))
            self._stack = stack.pop_all()
        self.url = url_of(self._listener)
        for group in config.group:
            self._network.look_up(group)
        # Salts and the source's id must not be predictable from earlier polls.
        rng = random.SystemRandom()
        self._source = Source(config.group, config.settings, rng, time.monotonic(), keys)
        self._source.origins = self._network.origins

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    async def run(self) -> None:
        """Count until cancelled."""
        self._announce()
        self._intakes = [Intake(s.socket, self._receive) for s in self._network.sockets.values()]
        try:
            routes = Routes(self.status, self.history)
            async with serving(self._listener, routes.respond), asyncio.TaskGroup() as tasks:
                log.info("metrics at %s/metrics, live page at %s/", self.url, self.url)
                tasks.create_task(self._network.follow())
                tasks.create_task(self._keep_rounds())
        finally:
            for intake in self._intakes:
                intake.close()

    def reload_keys(self) -> None:
        if not self._config.key_file:
            log.info("nothing to reload: SIGHUP reads --key-file again, and none was given")
            return
        try:
            keys = self._source.keys = load_keys(self._config.key_file)
        except SetupError as error:
            log.warning("keeping the old keys: %s", error)
        else:
            log.info("keys reloaded: signing with %s, accepting %s", keys.signing, keys)

    def status(self) -> Status:
        offset = _wall_offset()
        dropped = {**dict.fromkeys(PORT_DROPS, 0), **self._source.dropped}
        dropped[Drop.SOCKET_BUFFER] = self._network.kernel_drops
        groups = [GroupStatus.of(snapshot, offset) for snapshot in self._source.snapshots()]
        return Status(groups=groups, packets_dropped=dropped)

    def history(self, group: Group) -> Series | None:
        return self._histories[group].series(_wall_offset()) if group in self._histories else None

    async def _keep_rounds(self) -> None:
        next_record = 0.0
        while True:
            await asyncio.sleep(self._source.deadline - time.monotonic())
            # An ACK that is already in the socket was on time.
            for intake in self._intakes:
                intake.drain()
            now = time.monotonic()
            self._send(self._source.advance(now))
            # Groups take turns, and to look at all of them after each turn would cost their square.
            if now >= next_record:
                next_record = now + self._config.interval / 3
                self._record(now)

    def _receive(self, datagrams: list[bytes]) -> None:
        self._send(self._source.receive(datagrams, time.monotonic()))

    def _send(self, messages: list[Outgoing]) -> None:
        for message in messages:
            if not self._network.send(message.data, message.group):
                self._source.send_failed(message)

    def _record(self, now: float) -> None:
        for snapshot in self._source.snapshots():
            history = self._histories[snapshot.group]
            if snapshot.rounds > history.rounds:
                truth = self._witness(snapshot) if self._witness else None
                history.add(snapshot, now, truth)

    def _announce(self) -> None:
        config = self._config
        groups = config.group[0] if len(config.group) == 1 else f"{len(config.group)} groups"
        ports = " and ".join({str(sock.port): None for sock in self._network.sockets.values()})
        log.info("counting %s every %gs, with ACKs to UDP port %s", groups, config.interval, ports)
        if keys := self._source.keys:
            log.info("signing with %s, accepting %s", keys.signing, keys)
        else:
            log.warning("running without a key, so any host can forge ACKs; see --key-file")
        if not config.probability:
            self._network.check_buffers(config.budget * len(config.group))


def _wall_offset() -> float:
    return time.time() - time.monotonic()
