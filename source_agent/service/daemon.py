"""The shell around the core: it brings the clock, the sockets and HTTP, and decides nothing."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Self

from agent_common.http_server import listen_on, serving, url_of
from agent_common.key_file import load_keys
from agent_common.throttle import REMINDER_SECONDS
from protocol.addresses import Group
from protocol.errors import Drop, SetupError
from source_agent.core.poller import Poller
from source_agent.core.snapshot import Snapshot
from source_agent.core.source import Address, Outgoing, Source
from source_agent.service.config import Config
from source_agent.service.intake import Intake
from source_agent.service.lookout import time_needed
from source_agent.service.network import Network
from source_agent.web.history import History, Series
from source_agent.web.routes import Routes
from source_agent.web.status import PORT_DROPS, GroupStatus, Status

Witness = Callable[[Snapshot], float]
"""Is shown each round as it ends, and returns the true size, for the history alone."""

UNANSWERED = 5
"""Rounds."""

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
        # Salts and the source's id must not be predictable from earlier polls.
        rng = random.SystemRandom()
        first_poll = time.monotonic() + time_needed(len(config.group))
        self._source = Source(config.group, config.settings, rng, first_poll, keys)
        self._source.on_round = self._record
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
                await self._network.look_out()
                tasks.create_task(self._network.follow())
                tasks.create_task(self._keep_rounds())
                tasks.create_task(self._mind_source_specific_groups())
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
        source = self._source
        while True:
            await asyncio.sleep(source.deadline - time.monotonic())
            # An ACK that is already in the socket was on time.
            for intake in self._intakes:
                if not intake.drain():
                    source.overload.note_backlog(time.monotonic())
            self._send(source.advance(time.monotonic()))

    async def _mind_source_specific_groups(self) -> None:
        """Such a group reads 0 if the receivers have not been told of this host."""
        specific = [group for group in self._config.group if group.source_specific]
        if not specific:
            return
        log.info("%s is source-specific: %s", specific[0], self._polls_from_cure(specific[0]))
        while True:
            await asyncio.sleep(max(1, self._config.interval))
            polled = [it for it in self._source.snapshots() if it.group.source_specific]
            if any(snapshot.acks for snapshot in polled):
                return
            if all(snapshot.members and snapshot.rounds >= UNANSWERED for snapshot in polled):
                message = "%s is source-specific, and nobody has answered: %s"
                log.warning(message, specific[0], self._polls_from_cure(specific[0]))
                await asyncio.sleep(REMINDER_SECONDS)

    def _polls_from_cure(self, group: Group) -> str:
        own, _ = self._network.origins.get(group, ("this host's address", 0))
        return f"unless the stream too is sent from {own}, give the receivers --polls-from {own}"

    def _receive(self, datagrams: Sequence[bytes], senders: Sequence[Address]) -> None:
        self._send(self._source.receive(datagrams, time.monotonic(), senders))

    def _send(self, messages: list[Outgoing]) -> None:
        for message in messages:
            if not self._network.send(message):
                self._source.send_failed(message)

    def _record(self, poller: Poller) -> None:
        snapshot = poller.snapshot()
        truth = self._witness(snapshot) if self._witness else None
        self._histories[snapshot.group].add(snapshot, time.monotonic(), truth)

    def _announce(self) -> None:
        config = self._config
        groups = config.group[0] if len(config.group) == 1 else f"{len(config.group)} groups"
        ports = " and ".join({str(sock.port): None for sock in self._network.sockets.values()})
        marks = f"TTL {config.ttl}" + (f" and DSCP {config.dscp}" if config.dscp else "")
        message = "counting %s every %gs, with ACKs to UDP port %s; polls have %s"
        log.info(message, groups, config.interval, ports, marks)
        if config.ttl <= 1:
            reach = "cross no router" if config.ttl else "do not leave this host"
            log.info(
                "with --ttl %d, polls %s; raise it to count receivers beyond", config.ttl, reach
            )
        if keys := self._source.keys:
            log.info("signing with %s, accepting %s", keys.signing, keys)
        else:
            log.warning("running without a key, so any host can forge ACKs; see --key-file")
        if not config.probability:
            self._network.check_buffers(config.budget * len(config.group))


def _wall_offset() -> float:
    return time.time() - time.monotonic()
