"""The HTTP server that both agents share, byte by byte."""

import asyncio
import re
import socket
import time
from contextlib import ExitStack, closing, suppress

import pytest

from agent_common import http_clients
from agent_common.http_messages import Build, Response, plain
from agent_common.http_requests import MAX_HEAD_BYTES, MAX_TARGET_BYTES
from agent_common.http_server import listen_on, serving
from tests.support import PATIENCE

LARGE = bytes(1 << 20)


class Site:
    def __init__(self):
        self.requests = []
        self.builds = []
        """The query of each build that was begun."""
        self.held_up = False
        self.clients = ExitStack()

    def respond(self, request):
        self.requests.append(request)
        if request.path == "/broken":
            raise KeyError("a fault of ours")
        if request.path.startswith("/built"):
            return Build(request.query.get("key"), self.build(request))
        if request.path == "/own":
            return Response(bytes(len(LARGE)), {})
        return Response(LARGE, {}) if request.path == "/large" else plain("hello")

    def build(self, request):
        self.builds.append(request.query)
        number = len(self.builds)
        while self.held_up and request.path == "/built":
            yield
        if "broken" in request.query:
            raise KeyError("a fault of ours")
        return lambda _: plain(f"build {number}")

    async def ask(self, line):
        """A client with a small buffer, whose request has been seen, and who has read nothing."""
        client = self.clients.enter_context(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
        client.connect(self.address)
        client.setblocking(False)
        seen = len(self.requests)
        client.send(request(line, "Connection: close"))
        await until(lambda: len(self.requests) > seen)
        return client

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
    with listen_on("127.0.0.1", 0) as listener, site.clients:
        site.address = listener.getsockname()
        async with serving(listener, site.respond):
            yield site


def request(line, *headers, body=""):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: a", *headers, "", body]).encode()


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.001)


async def take(client, most=2 << 20):
    """Read so many bytes, or to the connection's end."""
    data, loop = b"", asyncio.get_running_loop()
    with suppress(ConnectionResetError):
        async with asyncio.timeout(PATIENCE):
            while len(data) < most and (more := await loop.sock_recv(client, most - len(data))):
                data += more
    return data


def body_of(answer):
    return answer.partition(b"\r\n\r\n")[2]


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


BAD = {
    "url": (request("GET http://[/"), 400),
    "url of a HEAD": (request("HEAD http://[/"), 400),
    "chunk": (request("HEAD /", "Transfer-Encoding: chunked", body="junk\r\n"), 400),
    "junk": (b"\0\r\n\r\n", 400),
    "long target": (request("GET /" + "a" * MAX_TARGET_BYTES), 414),
    "target longer than a head": (request("GET /" + "a" * 1_000_000), 414),
    "long header": (request("GET /", "X: " + "a" * MAX_HEAD_BYTES), 431),
    "many headers": (request("GET /", *["X: a"] * 100_000), 431),
    "endless header": (b"GET / HTTP/1.1\r\nX: ".ljust(MAX_HEAD_BYTES + 1, b"a"), 431),
    "long method": (request("A" * 100_000 + " /"), 501),
    "transfer coding": (request("PUT /", "Transfer-Encoding: gzip"), 501),
}


@pytest.mark.parametrize(("bad", "status"), BAD.values(), ids=BAD)
@pytest.mark.parametrize("before", [b"", request("HEAD /")], ids=["first", "second"])
async def test_a_bad_request_is_refused_in_silence(site, caplog, before, bad, status):
    assert statuses(await site.exchange(before + bad)) == [200] * bool(before) + [status]
    assert not caplog.records


async def test_the_longest_target_and_head_are_served(site):
    line = "GET /" + "a" * (MAX_TARGET_BYTES - 1)
    longest = request(line, "X: " + "a" * (MAX_HEAD_BYTES - len(request(line, "X: "))))
    assert statuses(await site.exchange(longest * 2)) == [200, 200]


@pytest.mark.parametrize("empty", [b"\r\n", b"\n", b"\r\n" * 3000], ids=["one", "bare", "many"])
async def test_empty_lines_before_a_request_are_skipped_and_those_of_a_body_are_not(site, empty):
    post = request("POST /a", "Content-Length: 2", body="\r\n")
    answers = await site.exchange(empty + post + empty + request("GET /b") + empty)
    assert statuses(answers) == [200, 200]


async def test_a_client_who_waits_for_100_continue_is_told_to_go_on(site):
    reader, writer = await asyncio.open_connection(*site.address)
    with closing(writer):
        async with asyncio.timeout(PATIENCE):
            writer.write(request("POST /", "Expect: 100-Continue", "Content-Length: 2"))
            assert statuses(await reader.readuntil(b"\r\n\r\n")) == [100]
            writer.write(b"ab")
            assert statuses(await reader.readuntil(b"hello")) == [200]


async def test_http_1_0_is_sent_no_100_continue(site):
    head = b"POST / HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 10000\r\n\r\n"
    assert statuses(await site.exchange(head + bytes(10_000))) == [200]


@pytest.mark.parametrize("target", ["/broken", "/built?broken"])
async def test_a_fault_in_a_route_costs_one_answer(site, caplog, target):
    answers = await site.exchange(request(f"GET {target}") + request("GET /built"))
    assert statuses(answers) == [500, 200]
    assert "a fault of ours" in caplog.text


async def test_answers_do_not_pile_up_for_a_client_who_does_not_read(site):
    reader, writer = await asyncio.open_connection(*site.address)
    with closing(writer):
        writer.write(request("GET /large") * 59 + request("GET /large", "Connection: close"))
        for _ in range(100):
            await site.exchange(request("GET /"))
        assert 0 < sum(each.path == "/large" for each in site.requests) < 30
        assert statuses(await asyncio.wait_for(reader.read(), PATIENCE)) == [200] * 60


async def test_those_who_ask_during_a_build_share_the_next_one(site):
    site.held_up = True
    clients = [await site.ask("GET /built")]
    await until(lambda: site.builds)
    clients += [await site.ask(f"GET /built?key={key}") for key in "abaab"]
    site.held_up = False
    numbers = [int(body_of(await take(client)).split()[1]) for client in clients]
    assert numbers == [1, 2, 3, 2, 2, 3]


async def test_a_long_build_holds_up_no_other_path(site):
    site.held_up = True
    waiting = await site.ask("GET /built")
    assert statuses(await site.exchange(request("GET /") + request("GET /built-too"))) == [200] * 2
    site.held_up = False
    assert statuses(await take(waiting)) == [200]


async def test_nothing_is_built_for_a_client_who_was_cut_off(site, monkeypatch):
    monkeypatch.setattr(http_clients, "MAX_CONNECTIONS", 1)
    site.held_up = True
    await site.ask("GET /built?key=begun")
    await until(lambda: site.builds)
    for key in "a", "b", "last":
        client = await site.ask(f"GET /built?key={key}")
    site.held_up = False
    assert statuses(await take(client)) == [200]
    assert [query["key"] for query in site.builds] == ["begun", "last"]


async def test_other_work_has_many_turns_for_each_slice_of_the_servers(site):
    """The rounds of a long line-up need hundreds of turns a second."""
    slices = []

    def respond(request):
        def steps():
            while len(slices) < 20:
                time.sleep(0.02)
                slices.append(turns)
                yield
            return lambda _: plain("done")

        return Build(None, steps())

    turns = 0
    with listen_on("127.0.0.1", 0) as listener:
        site.address = listener.getsockname()
        async with serving(listener, respond):
            asking = asyncio.create_task(site.exchange(request("GET /")))
            while not asking.done():
                turns += 1
                await asyncio.sleep(0)
    assert statuses(asking.result()) == [200]
    assert slices[-1] - slices[0] > 5 * len(slices)


async def test_stuck_readers_make_room_and_a_slow_one_gets_its_whole_answer(site, monkeypatch):
    monkeypatch.setattr(http_clients, "MAX_HELD_BYTES", 4 * len(LARGE))
    slow, answer, stuck = await site.ask("GET /own"), b"", []
    for _ in range(6):
        stuck.append(await site.ask("GET /own"))
        answer += await take(slow, len(LARGE) // 7)
    assert body_of(answer + await take(slow)) == LARGE
    assert [body_of(await take(it)) == LARGE for it in stuck] == [False] * 3 + [True] * 3


async def test_readers_of_one_answer_are_charged_for_it_once(site, monkeypatch):
    monkeypatch.setattr(http_clients, "MAX_HELD_BYTES", len(LARGE) // 2)
    for client in [await site.ask("GET /large") for _ in range(5)]:
        assert body_of(await take(client)) == LARGE


async def test_the_timeout_ends_a_stuck_reader_and_not_one_who_keeps_reading(site, monkeypatch):
    monkeypatch.setattr(http_clients, "TIMEOUT_SECONDS", 1.0)
    stuck, slow, answer = await site.ask("GET /large"), await site.ask("GET /large"), b""
    while more := await take(slow, len(LARGE) // 50):
        answer += more
        await asyncio.sleep(0.05)
    assert body_of(answer) == LARGE
    assert len(await take(stuck)) < len(LARGE) // 4
