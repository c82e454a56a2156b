"""What signed polls cost each side, on `lo` in a network namespace of its own. It needs root."""

import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from agent_common.key_file import new_key_line, new_private_line, public_lines
from benchmarks.measures import Figure, cpu_seconds, megabytes
from tests.network.namespaces import Namespace
from tests.support import Process, start_source

SETTLE, MEASURE = 20, 30
SUBSCRIBED = 4


def _groups(count: int, block: int = 0) -> list[str]:
    return [f"239.{block}.{1 + n // 250}.{1 + n % 250}" for n in range(count)]


def _measure(folder: Path) -> Iterator[Figure]:
    shared, ours, theirs = (folder / name for name in ("shared", "source", "receiver"))
    shared.write_text(line := new_key_line() + "\n")
    ours.write_text(line + new_private_line())
    theirs.write_text(line + public_lines(ours)[0])
    with ExitStack() as stack:
        signing, plain = (
            stack.enter_context(start_source("--group", ",".join(groups), "--key-file", keys))
            for groups, keys in ((_groups(1000), ours), (_groups(1000, block=1), shared))
        )
        application = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        for group in _groups(SUBSCRIBED):
            join = socket.inet_aton(group) + socket.inet_aton("127.0.0.1")
            application.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, join)
        flags = "--group", ",".join(_groups(400)), "--interface", "lo", "--key-file", theirs
        agent = stack.enter_context(Process("receiver", "--passive", *flags))
        agent.wait_for_output("hearing polls")
        time.sleep(SETTLE)
        pids = [process.popen.pid for process in (signing, plain, agent)]
        before = [cpu_seconds(pid) for pid in pids]
        time.sleep(MEASURE)
        signed, unsigned, answering = (
            100 * (cpu_seconds(pid) - cpu) / MEASURE for pid, cpu in zip(pids, before, strict=True)
        )
        yield Figure("a source of 1,000 groups, with the shared key", unsigned, "% of a core")
        yield Figure("and what signing adds", signed - unsigned, "% of a core", most=10)
        name = f"a passive receiver of 400 groups, {SUBSCRIBED} subscribed"
        yield Figure(name, answering, "% of a core", most=1)
        yield Figure("its resident memory", megabytes(agent.popen.pid), "MB")


def run() -> Iterator[Figure]:
    """Two sources of 1,000 groups, of which one signs, and a receiver that checks."""
    try:
        namespace = Namespace()
    except PermissionError:
        print("  not run: it needs root")
        return
    with closing(namespace), tempfile.TemporaryDirectory() as folder:
        namespace.ip("link set lo up")
        with namespace.entered():
            figures = list(_measure(Path(folder)))
    yield from figures
