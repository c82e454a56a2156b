"""Reads one request with h11, and words the refusal of a bad one as RFC 9112 asks."""

from urllib.parse import parse_qsl, unquote, urlsplit

import h11

from agent_common.http_messages import Request, Response, plain

MAX_TARGET_BYTES = 8192
MAX_HEAD_BYTES = 32 * 1024

REFUSALS = {
    400: "the request is malformed",
    414: f"the request's target is longer than {MAX_TARGET_BYTES} bytes",
    431: f"the request's headers are longer than {MAX_HEAD_BYTES} bytes",
    501: "the request's method or transfer coding is not supported",
}


class BadRequestError(Exception):
    def __init__(self, status: int) -> None:
        self.response: Response = plain(REFUSALS[status], status, Connection="close")


class Exchange:
    """One request and its answer. The request's body is dropped."""

    def __init__(self) -> None:
        self.http = h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_HEAD_BYTES)
        self.bodiless = False
        """Whether the answer must have no body, even if it is a refusal."""
        self._request: Request | None = None
        self._received = 0

    def receive(self, data: bytes) -> None:
        if not self._received:
            # Some clients end a body with an empty line. RFC 9112, 2.2 allows it, and h11 does not.
            data = data.lstrip(b"\r\n")
        if data:
            self._received += len(data)
            self.http.receive_data(data)

    def read(self) -> Request | None:
        """None until the request is whole. Raises BadRequestError."""
        try:
            while (event := self.http.next_event()) is not h11.NEED_DATA:
                if isinstance(event, h11.Request):
                    self._request = self._read_head(event)
                elif not isinstance(event, h11.Data):
                    return self._request
        except h11.RemoteProtocolError as error:
            raise BadRequestError(self._status_of(error)) from None
        return None

    def _read_head(self, head: h11.Request) -> Request:
        self.bodiless = head.method == b"HEAD"
        if len(head.target) > MAX_TARGET_BYTES:
            raise BadRequestError(414)
        # h11 measures only a head that is still incomplete.
        if self._received - len(self.http.trailing_data[0]) > MAX_HEAD_BYTES:
            raise BadRequestError(431)
        try:
            target, _, query = head.target.decode().partition("?")
            path = target if target.startswith("/") else urlsplit(target).path or "/"
        except ValueError:
            raise BadRequestError(400) from None
        return Request(
            head.method.decode(),
            unquote(path),
            dict(reversed(parse_qsl(query, keep_blank_values=True))),
            {name.decode(): value.decode("latin-1") for name, value in head.headers},
        )

    def _status_of(self, error: h11.RemoteProtocolError) -> int:
        """h11 blames the headers for any head that is too long, whichever part makes it so."""
        if error.error_status_hint != 431 or self._request:
            return error.error_status_hint
        words = self.http.trailing_data[0].partition(b"\n")[0].split(b" ")
        if len(words) < 2:
            return 501
        return 414 if len(words[1]) > MAX_TARGET_BYTES else 431
