"""What HTTP clients cost a source, beside release 0.2.0 in the same run."""

import socket
import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from agent_common.http_clients import MAX_CONNECTIONS
from benchmarks.measures import Figure, cpu_seconds, megabytes
from tests.releases import install
from tests.support import Process, fetch, fetch_json, fresh_group, start_source, wait_for

RELEASE = "0.2.0"
GROUPS, WATCHED, ROSTER = 1000, 100, 49_000
SCRAPES, SCRAPE_AFTER = 15, 1
"""Every group ends a round between two scrapes, so no scrape can reuse another's work."""
LOOP_SECONDS, STUCK_SECONDS = 15, 15
STUCK_ON_THE_RELEASE = 10
"""With more, it would take gigabytes and minutes."""

Variables = Mapping[str, str]


def _range(prefix: str, count: int) -> str:
    return f"{prefix}.0.1-{prefix}.{count // 256}.{count % 256}"


def _counts(source: Process) -> list[dict[str, float]]:
    return fetch_json(f"{source.url}/api/v1/groups")["groups"]


@contextmanager
def _counting(release: Variables, prefix: str, *flags: object) -> Iterator[Process]:
    with start_source("--group", _range(prefix, GROUPS), *flags, env=release) as source:
        wait_for(lambda: all(it["members"] is not None for it in _counts(source)), every=2)
        yield source


def _scrape_seconds(source: Process) -> tuple[float, float]:
    """Its CPU during one scrape, and what counting alone takes in so much time."""
    url, pid = source.url, source.popen.pid
    idle = cpu_seconds(pid)
    time.sleep(SCRAPE_AFTER)
    before, start = cpu_seconds(pid), time.monotonic()
    fetch(f"{url}/metrics")
    return cpu_seconds(pid) - before, (before - idle) / SCRAPE_AFTER * (time.monotonic() - start)


def _age_under_scrapes(source: Process) -> float:
    url, end = source.url, time.monotonic() + LOOP_SECONDS

    def scrape_in_a_loop() -> None:
        while time.monotonic() < end:
            fetch(f"{url}/metrics")

    with ThreadPoolExecutor(3) as pool:
        clients = [pool.submit(scrape_in_a_loop) for _ in range(3)]
        time.sleep(LOOP_SECONDS - 3)
        ends = [it["last_round_timestamp_seconds"] for it in _counts(source)]
        age = time.time() - statistics.median(ends)
        for client in clients:
            client.result()
    return age


def _stuck(source: Process, targets: list[str], seconds: float) -> tuple[float, float]:
    """The most megabytes that readers who never read add, and the slowest /healthz meanwhile."""
    url, pid, slowest = source.url, source.popen.pid, 0.0
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # resets the peak
    before, start = megabytes(pid), time.monotonic()
    with ExitStack() as stack:
        asked = 0
        while asked < len(targets) or time.monotonic() < start + STUCK_SECONDS:
            share = (time.monotonic() - start) / seconds if seconds else 1
            for target in targets[asked : (due := round(share * len(targets)))]:
                client = socket.create_connection(("127.0.0.1", urlsplit(url).port))
                stack.enter_context(client).sendall(
                    f"GET {target} HTTP/1.1\r\nHost: a\r\n\r\n".encode()
                )
            asked, sent = due, time.monotonic()
            fetch(f"{url}/healthz")
            slowest = max(slowest, time.monotonic() - sent)
            time.sleep(0.05)
        return megabytes(pid, "VmHWM") - before, slowest


def _scraping(release: Variables, prefix: str) -> Iterator[Figure]:
    with _counting({}, prefix) as today, _counting(release, prefix) as earlier:
        pairs = [(_scrape_seconds(today), _scrape_seconds(earlier)) for _ in range(SCRAPES)]
        now = statistics.median(total - counting for (total, counting), _ in pairs)
        # The release does not count during a scrape.
        then = statistics.median(total for _, (total, _) in pairs)
        yield Figure(f"CPU for a scrape, {RELEASE}", 1e3 * then, "ms")
        yield Figure("CPU for a scrape", 1e3 * now, "ms")
        yield Figure("CPU for a scrape: the ratio", now / then, "times", most=0.25)
        name = "three scrape in a loop: the median count's age"
        yield Figure(name, _age_under_scrapes(today), "s", most=2)
        yield Figure(f"{name}, {RELEASE}", _age_under_scrapes(earlier), "s")


def _stuck_readers(release: Variables, prefix: str, folder: str) -> Iterator[Figure]:
    first, expected = f"{prefix}.0.1", Path(folder, "expected.txt")
    expected.write_text("".join(f"room-{n}.example.net, {first}\n" for n in range(ROSTER)))
    roster = f"/api/v1/members?group={first}"
    kinds = (
        roster,
        "/metrics?{n}",
        "/api/v1/groups",
        "/api/v1/board?since={n}",
        f"/page/roster?group={first}&search={{n}}",
        f"/page/group?group={first}&since={{n}}",
        f"/api/v1/history?group={prefix}.1.{{n}}",
    )
    mixed = [kinds[n % len(kinds)].format(n=n) for n in range(MAX_CONNECTIONS)]
    cases = {
        f"{STUCK_ON_THE_RELEASE} of a roster, {RELEASE}": ([roster] * STUCK_ON_THE_RELEASE, 0),
        "256 of a roster, at once": ([roster] * MAX_CONNECTIONS, 0),
        "256 of a roster, one by one": ([roster] * MAX_CONNECTIONS, STUCK_SECONDS),
        "256 of every route, one by one": (mixed, STUCK_SECONDS),
    }
    for name, (targets, seconds) in cases.items():
        old = RELEASE in name
        with _counting(release if old else {}, prefix, "--expect", expected) as source:
            wait_for(lambda: _counts(source)[0]["members_missing"] == ROSTER, every=2)
            added, slowest = _stuck(source, targets, seconds)
        memory, wait = ({}, {}) if old else ({"most": 50}, {"most": 1})
        yield Figure(f"stuck: {name}: memory", added, "MB", **memory)
        yield Figure(f"stuck: {name}: /healthz", slowest, "s", **wait)


def run() -> Iterator[Figure]:
    """A source of 1,000 groups that is scraped, and whose roster of 49,000 is not read."""
    prefix = fresh_group().rsplit(".", 2)[0]
    audience = "--group", _range(prefix, WATCHED), "--interface", "lo", "--members", 1000
    with tempfile.TemporaryDirectory() as folder, Process("swarm", *audience) as swarm:
        release = install(RELEASE, folder)
        swarm.wait_for_output("answering polls")
        yield from _scraping(release, prefix)
        yield from _stuck_readers(release, prefix, folder)
