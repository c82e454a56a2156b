"""An HTTP server that clients cannot wear out.

It holds at most MAX_CONNECTIONS, and makes room by closing the one that has been quiet longest,
so idle clients never lock out a scrape. A connection has TIMEOUT_SECONDS from its start, and
from each request, to read the answer and send the next request whole.
"""

import asyncio
import errno
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from protocol.addresses import format_endpoint
from protocol.errors import SetupError

MAX_CONNECTIONS = 256
TIMEOUT_SECONDS = 20.0

Respond = Callable[[web.BaseRequest], web.Response]

log = logging.getLogger(__name__)
# aiohttp logs a traceback for each request that it cannot parse, and anyone can send those.
log.addFilter(lambda r: not (r.exc_info and isinstance(r.exc_info[1], HttpProcessingError)))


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
    connections = _BoundedServer(respond)
    server = await asyncio.get_running_loop().create_server(connections, sock=listener)
    try:
        yield
    finally:
        server.close()
        connections.abort_all()


class _BoundedServer(web.Server):
    def __init__(self, respond: Respond) -> None:
        super().__init__(self._handle, logger=log, access_log=None, auto_decompress=False)
        self._respond = respond
        self._timers: dict[asyncio.Transport, asyncio.TimerHandle] = {}  # the quietest is first
        self._transports: dict[object, asyncio.Transport] = {}

    def connection_made(self, handler: Any, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        self._transports[handler] = transport
        self._renew(transport)
        if len(self._timers) > MAX_CONNECTIONS:
            self._abort(next(iter(self._timers)))

    def connection_lost(self, handler: Any, exc: BaseException | None = None) -> None:
        super().connection_lost(handler, exc)
        self._forget(self._transports.pop(handler))

    def abort_all(self) -> None:
        for transport in list(self._timers):
            self._abort(transport)

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        if request.transport in self._timers:
            self._renew(request.transport)
        # Requests sent back to back would otherwise be answered without a turn for the rounds.
        await asyncio.sleep(0)
        return self._respond(request)

    def _renew(self, transport: asyncio.Transport) -> None:
        self._forget(transport)
        loop = asyncio.get_running_loop()
        self._timers[transport] = loop.call_later(TIMEOUT_SECONDS, self._abort, transport)

    def _abort(self, transport: asyncio.Transport) -> None:
        self._forget(transport)
        transport.abort()

    def _forget(self, transport: asyncio.Transport) -> None:
        if timer := self._timers.pop(transport, None):
            timer.cancel()
