"""Listens on a group's poll port before its first poll, in case that is the stream's port.

To hear anything it must join, which draws the stream to this host. So it joins only a few groups
whose stream's port is not known, and has left them by the time that their polls begin.
"""

import asyncio
import logging
import socket
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress

from agent_common.host import sockets
from agent_common.host.clashes import is_other_traffic, other_traffic
from agent_common.host.interfaces import Link, listing
from agent_common.lineup import Channel
from protocol.addresses import POLL_PORT, Group
from protocol.errors import SetupError

MAX_JOINED = 8
"""At the start, and at each reload. So many HD channels fit a link of 100 Mb/s."""
LOOKOUT_SECONDS = 0.6
HEAD_BYTES = 16
BUFFER_BYTES = 16_384

log = logging.getLogger(__name__)


def worth_joining(channels: Iterable[Channel]) -> list[Channel]:
    """Polls already avoid a stream's port where it is known.

    A wrong port is usually wrong for all its groups, so the ports take turns. The default comes
    last, as the usual mistake is to type the stream's port after the address.
    """
    taken: Counter[int] = Counter()
    places = {}
    for channel in channels:
        if not channel.stream_ports:
            port = channel.group.port
            places[channel] = taken[port], port == POLL_PORT
            taken[port] += 1
    return sorted(places, key=places.__getitem__)[:MAX_JOINED]


async def look_out(links: Mapping[Channel, Link]) -> None:
    failures: dict[Group, object] = {}
    with ExitStack() as stack:
        listening = {}
        for channel, link in links.items():
            group = channel.group
            try:
                sock = stack.enter_context(sockets.group_socket(group, link))
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
                sockets.join(sock, group, link, channel.sources[: sockets.MAX_SENDERS])
                listening[group] = sock
            except (OSError, SetupError) as error:
                failures[group] = getattr(error, "strerror", error)
        await asyncio.sleep(LOOKOUT_SECONDS)
        heard = {g: other for g, sock in listening.items() if (other := _other_traffic(sock))}
    if heard:
        (group, (data, sender)), *more = heard.items()
        also = f". The same holds for {listing([str(g) for g, _ in more])}" if more else ""
        log.warning("%s sends to %s: %s%s", sender, group, other_traffic(group, data), also)
    if failures:
        (group, cause), *rest = failures.items()
        which = f"{group} and {len(rest)} more" if rest else group
        log.warning("cannot see whether a stream uses the port of %s: %s", which, cause)


def _other_traffic(sock: socket.socket) -> tuple[bytes, str] | None:
    with suppress(OSError):
        for _ in range(64):
            data, sender = sock.recvfrom(HEAD_BYTES)
            if is_other_traffic(data):
                return data, sender[0]
    return None
