import asyncio
import socket
from contextlib import ExitStack, closing

import pytest

from protocol.codec import MAX_DATAGRAM
from source_agent.service import intake
from source_agent.service.batch_reader import BatchReader
from source_agent.service.intake import Intake
from tests.support import PATIENCE


@pytest.fixture
def sockets(monkeypatch):
    # Several batches must fit in a socket's default buffer.
    monkeypatch.setattr(intake, "BATCH", 8)
    with socket.socket(type=socket.SOCK_DGRAM) as ours, socket.socket(type=ours.type) as theirs:
        ours.bind(("127.0.0.1", 0))
        ours.setblocking(False)
        theirs.connect(ours.getsockname())
        yield ours, theirs


async def test_bursts_of_any_size_arrive_whole_and_in_order(sockets):
    ours, theirs = sockets
    batches = asyncio.Queue()
    with closing(Intake(ours, lambda batch, _: batches.put_nowait(batch))):
        for size in (1, 3, 8, 30, 2, 1):
            sent, received = [bytes(i) for i in range(size)], []
            for data in sent:
                theirs.send(data)
            while len(received) < size:
                received += await asyncio.wait_for(batches.get(), PATIENCE)
            assert received == sent


async def test_an_oversized_datagram_stays_oversized(sockets):
    ours, theirs = sockets
    batches = asyncio.Queue()
    with closing(Intake(ours, lambda batch, _: batches.put_nowait(batch))):
        theirs.send(bytes(5000))
        (data,) = await asyncio.wait_for(batches.get(), PATIENCE)
    assert len(data) > MAX_DATAGRAM


async def test_a_socket_that_never_runs_dry_starves_no_timer(sockets):
    ours, theirs = sockets
    sizes = []

    def refill(batch, senders):
        sizes.append(len(batch))
        for data in batch if len(sizes) < 1000 else ():
            theirs.send(data)

    for _ in range(20):
        theirs.send(b"x")
    with closing(Intake(ours, refill)) as reading:
        assert not reading.drain()
        assert len(sizes) <= intake.MAX_DRAIN_BATCHES
        await asyncio.sleep(0.001)
    assert len(sizes) < 1000
    assert max(sizes) == intake.BATCH


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_each_sender_is_given_as_recvfrom_would_give_it(host):
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with ExitStack() as stack:
        try:
            ours, *theirs = (
                stack.enter_context(socket.socket(family, socket.SOCK_DGRAM)) for _ in range(4)
            )
            for sock in ours, *theirs:
                sock.bind((host, 0))
        except OSError:
            pytest.skip(f"lo has no {host}")
        reader = BatchReader(ours, count=2, size=10)
        for n, sock in enumerate(theirs):
            sock.sendto(b"x" * n, ours.getsockname())
        (first, first_senders), (second, second_senders) = reader.read(), reader.read()
        assert (first, second, reader.read()) == ([b"", b"x"], [b"xx"], ([], ()))
        assert [*first_senders, *second_senders[:]] == [sock.getsockname() for sock in theirs]
    with pytest.raises(OSError, match="Bad file descriptor"):
        reader.read()
