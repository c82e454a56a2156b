"""Listens on each group's poll port before its first poll, in case that is the stream's port.

To hear anything it must join, which draws the stream to this host. So it is brief, takes a long
line-up a part at a time, and has left every group by the time that polls begin.
"""

import asyncio
import logging
import math
import socket
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from agent_common.host import sockets
from agent_common.host.clashes import is_other_traffic, other_traffic
from agent_common.host.interfaces import Link, listing
from agent_common.lineup import Channel
from protocol.addresses import Group
from protocol.errors import SetupError

AT_ONCE = 250
SECONDS, LEAST_SECONDS = 0.6, 0.3
"""For all the groups, and at the least for each part."""
HEAD_BYTES = 16
BUFFER_BYTES = 16_384

log = logging.getLogger(__name__)


def time_needed(groups: int) -> float:
    return max(SECONDS, LEAST_SECONDS * math.ceil(groups / AT_ONCE))


async def look_out(links: Mapping[Channel, Link]) -> None:
    channels = list(links)
    parts = [channels[at : at + AT_ONCE] for at in range(0, len(links), AT_ONCE)]
    heard: dict[Group, tuple[bytes, str]] = {}
    failures: dict[Group, object] = {}
    for part in parts:
        with ExitStack() as stack:
            listening = {}
            for channel in part:
                group, link = channel.group, links[channel]
                try:
                    sock = stack.enter_context(sockets.group_socket(group, link))
                    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
                    sockets.join(sock, group, link, channel.sources[: sockets.MAX_SENDERS])
                    listening[group] = sock
                except (OSError, SetupError) as error:
                    failures[group] = getattr(error, "strerror", error)
            await asyncio.sleep(time_needed(len(links)) / len(parts))
            heard |= {g: other for g, sock in listening.items() if (other := _other_traffic(sock))}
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
