"""The HTTP server that both agents share, byte by byte."""

import asyncio
import re
from contextlib import closing

import pytest

from agent_common.http_connection import MAX_HEAD_BYTES, Response, plain
from agent_common.http_server import listen_on, serving
from tests.support import PATIENCE

LARGE = bytes(1 << 20)


class Site:
    def __init__(self):
        self.requests = []

    def respond(self, request):
        self.requests.append(request)
        if request.path == "/broken":
            raise KeyError("a fault of ours")
        return Response(LARGE, {}) if request.path == "/large" else plain("hello")

    async def exchange(self, data):
        """All that comes back to a client who sends this and no more."""
        reader, writer = await asyncio.open_connection(*self.address)
        with closing(writer):
            writer.write(data)
            writer.write_eof()
            return await asyncio.wait_for(reader.read(), PATIENCE)


@pytest.fixture
async def site():
    site = Site()
    with listen_on("127.0.0.1", 0) as listener:
        site.address = listener.getsockname()
        async with serving(listener, site.respond):
            yield site


def request(line, *headers, body=""):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: a", *headers, "", body]).encode()


def statuses(answers):
    return [int(status) for status in re.findall(rb"HTTP/1.1 (\d+) ", answers)]


async def test_one_connection_serves_many_requests_whatever_they_carry(site):
    answers = await site.exchange(
        request("POST /a", "Content-Length: 10000", body="x" * 10_000)
        + request("HEAD /b")
        + request("GET /c", "Connection: Upgrade", "Upgrade: h2c")
        + request("PUT /d", "Transfer-Encoding: chunked", body="1\r\nx\r\n0\r\n\r\n")
        + request("GET /e", "Connection: close")
    )
    assert [each.path for each in site.requests] == ["/a", "/b", "/c", "/d", "/e"]
    assert statuses(answers) == [200] * 5
    assert (answers.count(b"Content-Length: 6"), answers.count(b"hello")) == (5, 4)


@pytest.mark.parametrize("start", ["", "http://a:9741"])
async def test_the_target_is_decoded(site, start):
    await site.exchange(request(f"GET {start}/%61?g=%5Bff15::1%5D&g=2&s=a+%C3%A9&e=", "X-Y: z"))
    (seen,) = site.requests
    assert (seen.path, seen.headers["x-y"]) == ("/a", "z")
    assert seen.query == {"g": "[ff15::1]", "s": "a é", "e": ""}


@pytest.mark.parametrize(
    "bad",
    [
        request("GET http://[/"),
        request("HEAD http://[/"),
        request("HEAD /", "Transfer-Encoding: chunked", body="junk\r\n"),
        b"GET / HTTP/1.1\r\nX: ".ljust(MAX_HEAD_BYTES + 1, b"a"),
        b"\0\r\n\r\n",
    ],
    ids=["url", "url of a HEAD", "chunk", "long", "junk"],
)
@pytest.mark.parametrize("before", [b"", request("HEAD /")], ids=["first", "second"])
async def test_a_bad_request_is_refused_in_silence(site, caplog, before, bad):
    assert statuses(await site.exchange(before + bad)) == [200] * bool(before) + [400]
    assert not caplog.records


async def test_a_fault_in_a_route_costs_one_answer(site, caplog):
    assert statuses(await site.exchange(request("GET /broken") + request("GET /"))) == [500, 200]
    assert "a fault of ours" in caplog.text


async def test_answers_do_not_pile_up_for_a_client_who_does_not_read(site):
    reader, writer = await asyncio.open_connection(*site.address)
    with closing(writer):
        writer.write(request("GET /large") * 59 + request("GET /large", "Connection: close"))
        for _ in range(100):
            await site.exchange(request("GET /"))
        assert 0 < sum(each.path == "/large" for each in site.requests) < 30
        assert statuses(await asyncio.wait_for(reader.read(), PATIENCE)) == [200] * 60
