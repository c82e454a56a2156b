"""ACK intake, beside the first release's and two loops that only receive.

Each contender in turn empties a socket that was filled beforehand, so no sender shares the core.
The first release runs in a process of its own, under the benchmark that it came with.
"""

import asyncio
import io
import os
import socket
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from random import Random

from asyncio_dgram.aio import from_socket

from agent_common.host.sockets import SourceSocket
from benchmarks.measures import Figure
from protocol.addresses import Group
from protocol.codec import MAX_DATAGRAM, decode, encode
from protocol.keys import Key, Keyring
from protocol.messages import Ack
from protocol.sampling import RING
from source_agent.core.settings import Settings
from source_agent.core.source import Source
from source_agent.service.intake import Intake
from tests.releases import FIRST, RELEASES, install
from tests.support import ROOT

TURNS = 40
KERNEL_BYTES_PER_DATAGRAM = 1024
ARRIVAL = 0.1
"""Seconds into the round, on the source's clock: in time for any phase."""
KEY = Key(bytes(32))
PLAIN, KEYED = "Headcount, no key", "Headcount, with a key"
RATE_SERVER = """
import asyncio, sys
from benchmarks.intake import _rate
for name in sys.stdin:
    print(asyncio.run(_rate(name.strip())), flush=True)
"""


class Contest:
    """A full socket, and a source whose open round the ACKs in it answer."""

    def __init__(self, port: SourceSocket, key: Key | None) -> None:
        keys, rng = Keyring([key]) if key else None, Random(1)
        self.socket = port.socket
        self.count = port.buffer_bytes // KERNEL_BYTES_PER_DATAGRAM
        self.source = Source([Group.parse("239.1.2.3")], Settings(probability=1), rng, 0.0, keys)
        poll = decode(self.source.advance(0.0)[0].data, keys)
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for _ in range(self.count):
                ack = Ack(*poll[:3], rng.randrange(RING), 60.0, rng.choice(["paris", "oslo"]))
                sender.sendto(encode(ack, key), ("127.0.0.1", port.port))

    async def bare_recv(self) -> None:
        receive = self.socket.recv
        for _ in range(self.count):
            receive(MAX_DATAGRAM)

    async def asyncio_dgram(self) -> None:
        with closing(await from_socket(self.socket.dup())) as stream:
            for _ in range(self.count):
                await stream.recv()

    async def headcount(self) -> None:
        done, waiting = asyncio.Event(), self.count

        def deliver(datagrams: Sequence[bytes], senders: Sequence[tuple[str, int]]) -> None:
            nonlocal waiting
            self.source.receive(datagrams, ARRIVAL, senders)
            waiting -= len(datagrams)
            if not waiting:
                done.set()

        with closing(Intake(self.socket, deliver)):
            await done.wait()


CONTENDERS = {
    "bare recv loop": (Contest.bare_recv, None),
    "bare asyncio-dgram loop": (Contest.asyncio_dgram, None),
    PLAIN: (Contest.headcount, None),
    KEYED: (Contest.headcount, KEY),
}


async def _rate(name: str) -> float:
    empty, key = CONTENDERS[name]
    with closing(SourceSocket(version=4, port=0, ttl=0)) as port:
        contest = Contest(port, key)
        start = time.process_time()
        await asyncio.wait_for(empty(contest), timeout=10)
        seconds = time.process_time() - start
    if empty is Contest.headcount:
        contest.source.advance(1.0)
        assert contest.source.snapshots()[0].acks == contest.count
    return contest.count / seconds


@contextmanager
def _first_release() -> Iterator[Callable[[str], float]]:
    """Gives that release's rate for one turn of a contender."""
    export = "git", "archive", RELEASES[FIRST]["commit"], "benchmarks"
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | install(FIRST, folder)
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(export, cwd=ROOT))) as archive:
            archive.extractall(folder)
        command, pipe = (sys.executable, "-c", RATE_SERVER), subprocess.PIPE
        with subprocess.Popen(
            command, cwd=folder, env=variables, stdin=pipe, stdout=pipe, text=True
        ) as server:

            def rate(name: str) -> float:
                assert server.stdout
                print(name, file=server.stdin, flush=True)
                return float(server.stdout.readline())

            yield rate


def run() -> Iterator[Figure]:
    """Datagrams for each second of CPU: read, decoded, checked and counted, or only read."""
    with _first_release() as first:
        turns = [
            [*(asyncio.run(_rate(name)) for name in CONTENDERS), first(PLAIN), first(KEYED)]
            for _ in range(TURNS)
        ]
    rates = [*map(statistics.median, zip(*turns, strict=True))]
    names = *CONTENDERS, "the first release, no key", "the first release, with a key"
    for name, rate in zip(names, rates, strict=True):
        yield Figure(name, rate, "a second")
    recv, dgram, plain, keyed, first_plain, first_keyed = rates
    yield Figure("no key, over the first release", plain / first_plain, "times", least=0.95)
    yield Figure("no key, over asyncio-dgram", plain / dgram, "times", least=1.5)
    yield Figure("no key, over bare recv", plain / recv, "times")
    yield Figure("with a key, over the first release", keyed / first_keyed, "times", least=0.95)
    yield Figure("with a key, over asyncio-dgram", keyed / dgram, "times")
    yield Figure("with a key, over bare recv", keyed / recv, "times")
