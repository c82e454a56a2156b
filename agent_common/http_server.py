"""An HTTP server that clients cannot wear out.

It holds at most MAX_CONNECTIONS, and makes room by closing the one that has been quiet longest,
so idle clients never lock out a scrape. A connection has TIMEOUT_SECONDS from its start, and
from each request, to read the answer and send the next request whole.
"""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from agent_common.http_connection import Connection, Respond
from protocol.addresses import format_endpoint
from protocol.errors import SetupError

MAX_CONNECTIONS = 256
TIMEOUT_SECONDS = 20.0


def listen_on(host: str, port: int) -> socket.socket:
    """A listening socket, or the reason why there can be none."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except (socket.gaierror, ValueError):
        cause, cure = "no such host", "an address of this host, such as 127.0.0.1"
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        cure = {
            errno.EADDRINUSE: "another port, or stop the program that has this one",
            errno.EACCES: "a port above 1023",
        }.get(error.errno or 0, "an address of this host, such as 127.0.0.1")
    where = format_endpoint(host, port)
    raise SetupError(f"cannot serve HTTP on {where}: {cause}; give --listen {cure}")


def url_of(listener: socket.socket) -> str:
    return f"http://{format_endpoint(*listener.getsockname()[:2])}"


@asynccontextmanager
async def serving(listener: socket.socket, respond: Respond) -> AsyncIterator[None]:
    roll = _Roll()
    server = await asyncio.get_running_loop().create_server(
        lambda: Connection(respond, roll.renew, roll.forget), sock=listener
    )
    try:
        yield
    finally:
        server.close()
        roll.abort_all()


class _Roll:
    """The open connections, each with the timer that ends it. The quietest is first."""

    def __init__(self) -> None:
        self._timers: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def renew(self, transport: asyncio.Transport) -> None:
        self.forget(transport)
        loop = asyncio.get_running_loop()
        self._timers[transport] = loop.call_later(TIMEOUT_SECONDS, self._abort, transport)
        if len(self._timers) > MAX_CONNECTIONS:
            self._abort(next(iter(self._timers)))

    def forget(self, transport: asyncio.Transport) -> None:
        if timer := self._timers.pop(transport, None):
            timer.cancel()

    def abort_all(self) -> None:
        for transport in list(self._timers):
            self._abort(transport)

    def _abort(self, transport: asyncio.Transport) -> None:
        self.forget(transport)
        transport.abort()
