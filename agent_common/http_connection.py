"""One client's HTTP/1.1 connection.

It does one short step at a time, in the server's work queue: it parses at most READ_BYTES, or
sends one piece of an answer. Nothing is read while an answer is under way, and no piece is sent
until the kernel has taken the last.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from http import HTTPStatus
from typing import cast

import h11

from agent_common.http_clients import Clients
from agent_common.http_messages import FAILED, Build, Content, Reply, Respond, Response
from agent_common.http_requests import BadRequestError, Exchange
from agent_common.http_work import Builds, WorkQueue

READ_BYTES = 4096
CONTINUE = h11.InformationalResponse(status_code=100, reason="Continue", headers=[])

log = logging.getLogger(__name__)


class Connection(asyncio.BufferedProtocol):
    def __init__(self, respond: Respond, clients: Clients, work: WorkQueue, builds: Builds) -> None:
        self._respond, self._clients, self._work, self._builds = respond, clients, work, builds
        self._buffer = bytearray(READ_BYTES)
        self._exchange = Exchange()
        self._output: Iterator[bytes] = iter(())
        self._congested = False
        self._blocked: Callable[[], None] | None = None
        """The step to take once the kernel has room."""
        self._lingering = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(0)
        self._clients.renew(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        # The answer must not stay in memory until the garbage collector comes.
        self._output, self._blocked = iter(()), None
        self._builds.leave(self._built)
        self._clients.forget(self._transport)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._transport.pause_reading()
        if self._lingering:
            self._then(self._transport.resume_reading)
        else:
            self._exchange.receive(bytes(self._buffer[:nbytes]))
            self._then(self._read)

    def pause_writing(self) -> None:
        self._congested = True

    def resume_writing(self) -> None:
        step, self._blocked, self._congested = self._blocked, None, False
        if step:
            self._then(step)

    def _then(self, step: Callable[[], None]) -> None:
        if self._congested:
            self._blocked = step
        else:
            self._work.add(partial(self._if_open, step))

    def _if_open(self, step: Callable[[], None]) -> None:
        if not self._transport.is_closing():
            step()

    def _read(self) -> None:
        try:
            request = self._exchange.read()
        except BadRequestError as error:
            # Anyone can send these, so they are not logged.
            self._start(error.response)
            self._write()
            return
        if request:
            self._request = request
            self._clients.renew(self._transport)
            if self._answer(self._respond):
                self._write()
            return
        if self._exchange.http.they_are_waiting_for_100_continue:
            self._transport.write(self._exchange.http.send(CONTINUE))
        self._transport.resume_reading()

    def _answer(self, respond: Respond) -> bool:
        """Whether the answer is ready to be written."""
        request = self._request
        try:
            answer = respond(request)
        except Exception:
            log.exception("cannot answer %s %s", request.method, request.path)
            answer = FAILED
        if isinstance(answer, Build):
            self._builds.join(request.path, answer, self._built)
            return False
        self._start(answer)
        return True

    def _built(self, reply: Reply) -> None:
        # Hundreds may share the answer, so each writes in a step of its own.
        if not self._transport.is_closing() and self._answer(reply):
            self._then(self._write)

    def _start(self, response: Response) -> None:
        body = response.body
        content = body if isinstance(body, Content) else Content.of(body)
        self._clients.renew(self._transport)
        self._clients.hold(self._transport, content.stored)
        self._output = _encode(self._exchange, response, content)

    def _write(self) -> None:
        self._clients.renew(self._transport)
        if (data := next(self._output, None)) is None:
            self._finish()
        else:
            self._transport.write(data)
            self._then(self._write)

    def _finish(self) -> None:
        self._clients.release(self._transport)
        http = self._exchange.http
        if http.our_state is http.their_state is h11.DONE:
            self._exchange = Exchange()
            self._exchange.receive(http.trailing_data[0])
            self._read()
            return
        # Closing with input unread would reset the connection, and the client could lose the
        # answer. So the client closes first, as in RFC 9112, 9.6.
        self._lingering = True
        try:
            self._transport.write_eof()
        except OSError:
            self._transport.abort()
        self._transport.resume_reading()


def _encode(exchange: Exchange, response: Response, content: Content) -> Iterator[bytes]:
    headers = {
        "Server": "headcount",
        "Date": time.strftime("%a, %d %b %Y %H:%M:%S GMT", time.gmtime()),
        "Content-Length": str(content.length),
        **response.headers,
    }
    status, send = HTTPStatus(response.status), exchange.http.send
    head = h11.Response(status_code=status, reason=status.phrase, headers=[*headers.items()])
    pieces = iter(()) if exchange.bodiless else content.pieces
    data = (send(h11.Data(piece)) for piece in pieces)
    # The head travels with the first piece, so that a small answer is one packet.
    yield send(head) + next(data, b"")
    yield from data
    # With a Content-Length, the end takes no bytes.
    send(h11.EndOfMessage())
