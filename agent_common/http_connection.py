"""One client's HTTP/1.1 connection. h11 reads and writes the protocol.

A turn of the event loop handles one event of at most READ_BYTES new bytes, so no client holds up
the rounds. Nothing is read while an answer waits to be sent, and a request's body is dropped.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple, cast
from urllib.parse import parse_qsl, unquote, urlsplit

import h11

READ_BYTES = 4096
MAX_TARGET_BYTES = 8192
MAX_HEAD_BYTES = 32 * 1024

log = logging.getLogger(__name__)


class Request(NamedTuple):
    method: str
    path: str
    query: Mapping[str, str]
    """Each name's first value."""
    headers: Mapping[str, str]
    """By their names in lower case."""


class Response(NamedTuple):
    body: bytes
    headers: Mapping[str, str]
    status: int = 200


Respond = Callable[[Request], Response]
Notice = Callable[[asyncio.Transport], None]


def plain(line: str, status: int = 200, **headers: str) -> Response:
    kind = {"Content-Type": "text/plain; charset=utf-8"}
    return Response(f"{line}\n".encode(), kind | headers, status)


class Connection(asyncio.BufferedProtocol):
    def __init__(self, respond: Respond, active: Notice, closed: Notice) -> None:
        """`active` is told of the start and of each request, and `closed` of the end."""
        self._respond, self._active, self._closed = respond, active, closed
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_HEAD_BYTES)
        self._buffer = bytearray(READ_BYTES)
        self._request: Request | None = None
        self._bodiless = False
        self._congested = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._active(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed(self._transport)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._http.receive_data(bytes(self._buffer[:nbytes]))
        self._transport.pause_reading()
        self._step()

    def pause_writing(self) -> None:
        self._congested = True

    def resume_writing(self) -> None:
        self._congested = False
        asyncio.get_running_loop().call_soon(self._step)

    def _step(self) -> None:
        if self._transport.is_closing():
            return
        try:
            event = self._http.next_event()
            if isinstance(event, h11.Request):
                self._bodiless = event.method == b"HEAD"
                self._request = _read(event)
                self._active(self._transport)
        except (h11.RemoteProtocolError, ValueError):
            # Anyone can send these, so they are not logged.
            self._send(plain("the request is malformed or too long", 400, Connection="close"))
            return
        if event is h11.NEED_DATA:
            self._transport.resume_reading()
            return
        if isinstance(event, h11.EndOfMessage) and self._request:
            self._send(self._answer(self._request))
        if not self._congested:
            asyncio.get_running_loop().call_soon(self._step)

    def _answer(self, request: Request) -> Response:
        try:
            return self._respond(request)
        except Exception:
            log.exception("cannot answer %s %s", request.method, request.path)
            return plain("the answer could not be made; the log says why", 500)

    def _send(self, response: Response) -> None:
        bodiless, self._bodiless = self._bodiless, False
        headers = {
            "Server": "headcount",
            "Date": time.strftime("%a, %d %b %Y %H:%M:%S GMT", time.gmtime()),
            "Content-Length": str(len(response.body)),
            **response.headers,
        }
        status = HTTPStatus(response.status)
        head = h11.Response(status_code=status, reason=status.phrase, headers=[*headers.items()])
        data = self._http.send(head)
        if not bodiless:
            data += self._http.send(h11.Data(response.body))
        self._transport.write(data + self._http.send(h11.EndOfMessage()))
        if self._http.our_state is self._http.their_state is h11.DONE:
            self._http.start_next_cycle()
        else:
            self._transport.close()


def _read(event: h11.Request) -> Request:
    """Raises ValueError."""
    if len(event.target) > MAX_TARGET_BYTES:
        raise ValueError("the target is too long")
    target, _, query = event.target.decode().partition("?")
    path = target if target.startswith("/") else urlsplit(target).path or "/"
    return Request(
        event.method.decode(),
        unquote(path),
        dict(reversed(parse_qsl(query, keep_blank_values=True))),
        {name.decode(): value.decode("latin-1") for name, value in event.headers},
    )
