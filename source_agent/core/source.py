"""The source without I/O: datagrams and `now` in, datagrams and one deadline out.

The daemon and the simulator both drive this class. It stands for one ACK port, and hands each
ACK to the poller of its group.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from hmac import compare_digest
from random import Random
from typing import NamedTuple

from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.codec import (
    ACK_PERSONAL,
    PERSONAL_END,
    PERSONAL_START,
    TRAILER,
    decode_signed,
    encode,
)
from protocol.errors import BadPacketError, Drop
from protocol.keys import TAG_BYTES, Key, Keyring
from protocol.messages import Ack
from source_agent.core.poller import Poller
from source_agent.core.rounds import Round, Tally
from source_agent.core.settings import Settings
from source_agent.core.snapshot import Snapshot

MAX_ENVELOPES = 4096


class Outgoing(NamedTuple):
    group: Group
    data: bytes
    is_poll: bool


class _Route(NamedTuple):
    """Where the ACKs with one envelope go, and the key that must have signed them."""

    poller: Poller
    round: Round
    tally: Tally
    key: Key | None


class Source:
    def __init__(
        self,
        groups: Sequence[Group],
        settings: Settings,
        rng: Random,
        now: float,
        keys: Keyring | None = None,
    ) -> None:
        self.origins: dict[Group, tuple[str, int]] = {}
        """The address and port that each group's polls leave from, kept true by the caller."""
        self.dropped: Counter[Drop] = Counter()
        """Datagrams that could not be laid to any group."""
        self.deadline = now
        """When `advance` next has work to do."""
        self._keys = keys
        self._id = rng.getrandbits(64)
        # Groups take turns through the interval, so that their replies do not peak together.
        turn = settings.interval / len(groups)
        self._pollers = {
            group.id: Poller(group, self._id, settings, rng, first_poll=now + i * turn)
            for i, group in enumerate(groups)
        }
        self._routes: dict[bytes, _Route] = {}
        self._routes_expire, self._interval = now, settings.interval
        self._log = ThrottledLog(logging.getLogger(__name__))
        self._accept_keys()

    @property
    def keys(self) -> Keyring | None:
        return self._keys

    @keys.setter
    def keys(self, keys: Keyring | None) -> None:
        self._keys = keys
        self._accept_keys()

    def advance(self, now: float) -> list[Outgoing]:
        """End the rounds that are over and begin the next. Feed in waiting ACKs first."""
        outgoing = []
        key = self._keys.signing if self._keys else None
        for poller in self._pollers.values():
            if poller.deadline <= now:
                poll = poller.next_round(now, key, self.origins.get(poller.group))
                if poll:
                    outgoing.append(Outgoing(poller.group, encode(poll, key), is_poll=True))
        self.deadline = min(poller.deadline for poller in self._pollers.values())
        if self._retiring:
            self._accept_keys()
        # A route keeps its round in memory.
        if now >= self._routes_expire:
            self._routes.clear()
            self._routes_expire = now + self._interval
        return outgoing

    def receive(self, datagrams: Iterable[bytes], now: float) -> list[Outgoing]:
        """Count a batch of datagrams. The stops that come back should be sent at once.

        This is the hot loop. A round's ACKs differ only in phase, age and tag; the rest of the
        bytes are their envelope. So the decoder reads each envelope once, and the ACKs that
        repeat it need only their tag checked and two numbers unpacked.
        """
        stops = []
        routes, unpack = self._routes, ACK_PERSONAL.unpack_from
        tag_start = -TAG_BYTES if self._keys else None
        for data in datagrams:
            envelope = data[:PERSONAL_START] + data[PERSONAL_END:tag_start]
            route = routes.get(envelope)
            if not (route and route.round.open and (not route.key or _signed(data, route.key))):
                route = self._find_route(data, envelope, now)
                if not route:
                    continue
            phase, age = unpack(data, PERSONAL_START)
            if route.round.add(route.tally, phase, age):
                stop = encode(route.poller.stop(now), route.poller.key)
                stops.append(Outgoing(route.poller.group, stop, is_poll=False))
        return stops

    def send_failed(self, outgoing: Outgoing) -> None:
        if outgoing.is_poll:
            self._pollers[outgoing.group.id].poll_failed()

    def snapshots(self) -> list[Snapshot]:
        return [poller.snapshot() for poller in self._pollers.values()]

    def _find_route(self, data: bytes, envelope: bytes, now: float) -> _Route | None:
        try:
            ack, key = decode_signed(data, self._accepted)
            poller = self._pollers.get(ack.group_id)
            if not (isinstance(ack, Ack) and poller and ack.source_id == self._id):
                raise BadPacketError(Drop.FOREIGN, "not an ACK to this run of the source")
        except BadPacketError as error:
            self.dropped[error.reason] += 1
            self._log.warn(error.reason, now, "dropped a datagram: %s", error)
            return None
        if not (current := poller.round_for(ack)):
            return None
        if len(self._routes) >= MAX_ENVELOPES:
            self._routes.clear()
        route = _Route(poller, current, current.tally_for(ack), key)
        self._routes[envelope] = route
        return route

    def _accept_keys(self) -> None:
        """Accept the key file's keys, and any other until the rounds signed with it are over."""
        keys = self._keys
        in_use = {poller.key for poller in self._pollers.values()}
        self._retiring = [key for key in in_use if key and keys and not keys.find(key.id)]
        self._accepted = Keyring([*keys, *self._retiring]) if keys else None
        self._routes.clear()


def _signed(data: bytes, key: Key) -> bool:
    return compare_digest(data[-TAG_BYTES:], key.tag(data[: -TRAILER.size]))
