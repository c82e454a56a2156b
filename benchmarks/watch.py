"""What --watch costs. It needs root, and sends only on `lo` in a network namespace of its own."""

import itertools
import random
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import closing

from benchmarks.measures import Figure, cpu_seconds, megabytes
from tests.network.namespaces import Namespace
from tests.receiver.poller import HandPoller
from tests.receiver.watch.streams import ts_packet
from tests.support import Process

GROUP, PORT = "239.1.2.3", 5004
PAYLOAD_BYTES = 1316
LOSS = 0.01
WARM_UP, SECONDS = 3, 15


def _rtp() -> Iterator[bytes]:
    for n in itertools.count():
        yield struct.pack("!BBHII", 0x80, 33, n % 2**16, n, 7) + bytes(PAYLOAD_BYTES)


def _bare_ts() -> Iterator[bytes]:
    """4,096 datagrams again and again. After them, each counter is back where it began."""
    pids = ([0x100] * 14 + [0x101, 0x102]) * 7 * 256
    counters = {pid: itertools.count() for pid in set(pids)}
    packets = (ts_packet(pid, next(counters[pid]), n.to_bytes(4)) for n, pid in enumerate(pids))
    return itertools.cycle([b"".join(seven) for seven in zip(*[packets] * 7, strict=True)])


def _send(sock: socket.socket, payloads: Iterator[bytes], rate: float, seconds: float) -> float:
    """Lose a share on purpose. Returns the datagrams a second that it kept up."""
    rng, began, sent = random.Random(1), time.monotonic(), 0
    while (elapsed := time.monotonic() - began) < seconds:
        for payload in itertools.islice(payloads, min(int(elapsed * rate) - sent, 200)):
            sent += 1
            if rng.random() >= LOSS:
                sock.sendto(payload, (GROUP, PORT))
        time.sleep(0.001)
    return sent / elapsed


def _measure(name: str, payloads: Iterator[bytes], megabits: int, most: float) -> Iterator[Figure]:
    rate, name = megabits * 1e6 / 8 / PAYLOAD_BYTES, f"{name} at {megabits} Mb/s:"
    with (
        Process("receiver", "--group", GROUP, "--interface", "lo", "--watch") as agent,
        HandPoller(GROUP) as poller,
        socket.socket(type=socket.SOCK_DGRAM) as sock,
    ):
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        agent.wait_for_output("answering polls")
        _send(sock, payloads, rate, WARM_UP)
        cpu = cpu_seconds(agent.popen.pid)
        kept_up = _send(sock, payloads, rate, SECONDS)
        share = (cpu_seconds(agent.popen.pid) - cpu) / SECONDS
        loss, resident = poller.ask().stream.loss, megabytes(agent.popen.pid)
    yield Figure(f"{name} sent", megabits * kept_up / rate, "Mb/s", least=0.98 * megabits)
    yield Figure(f"{name} CPU", 100 * share, "% of a core", most=most)
    yield Figure(f"{name} loss read, of {LOSS:.0%}", 100 * loss, "%")
    yield Figure(f"{name} resident", resident, "MB")


def run() -> Iterator[Figure]:
    """A receiver with --watch, on one stream that loses 1% of its datagrams."""
    try:
        namespace = Namespace()
    except PermissionError:
        print("  not run: it needs root")
        return
    with closing(namespace):
        namespace.ip("link set lo up")
        for name, make in ("RTP", _rtp), ("bare MPEG-TS", _bare_ts):
            for megabits, most in (10, 3), (200, 10):
                with namespace.entered():
                    figures = list(_measure(name, make(), megabits, most))
                yield from figures
