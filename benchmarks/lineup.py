"""The cost of many groups, beside that of earlier releases in the same run."""

import asyncio
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import NamedTuple

from agent_common.host.interfaces import Interface
from benchmarks.measures import Figure, cpu_seconds, megabytes
from headcount.lab.audience import Audience
from headcount.lab.swarm import play
from protocol.addresses import Group
from receiver_agent.joining import Joining
from source_agent.web.history import MAX_ROUNDS, ROW_BYTES
from tests.releases import FIRST, LATEST, install
from tests.support import Process, fetch_json, fresh_group, start_source

SETTLE, MEASURE = 25, 30
TODAY = "today"


class Cost(NamedTuple):
    cpu: float
    """The share of a core."""
    error: float
    """Of the sum of the counts, as a share of the truth."""
    resident: float
    """Megabytes."""


def _addresses(count: int) -> list[str]:
    prefix = fresh_group().rsplit(".", 2)[0]
    return [f"{prefix}.{n // 250}.{n % 250 + 1}" for n in range(count)]


def _costs(sizes: list[int], releases: Mapping[str, Mapping[str, str]]) -> dict[str, Cost]:
    """Today's source and these releases' count one audience at once, so noise hits all alike."""
    addresses = _addresses(len(sizes))
    audiences = {
        Joining(Group.parse(address), Interface("lo")): Audience.still(size)
        for address, size in zip(addresses, sizes, strict=True)
        if size
    }

    async def measure(sources: dict[str, Process]) -> dict[str, Cost]:
        playing = asyncio.create_task(play(audiences, None, SETTLE + MEASURE + 1))
        await asyncio.sleep(SETTLE)
        before = {name: cpu_seconds(source.popen.pid) for name, source in sources.items()}
        await asyncio.sleep(MEASURE)
        used = {name: cpu_seconds(it.popen.pid) - before[name] for name, it in sources.items()}
        costs = {
            name: Cost(used[name] / MEASURE, _error(it, sum(sizes)), megabytes(it.popen.pid))
            for name, it in sources.items()
        }
        await playing
        return costs

    with ExitStack() as stack:
        sources = {
            name: stack.enter_context(start_source("--group", ",".join(addresses), env=variables))
            for name, variables in {TODAY: {}, **releases}.items()
        }
        for source in sources.values():
            source.wait_for_output("metrics at")
        return asyncio.run(measure(sources))


def _error(source: Process, truth: int) -> float:
    groups = fetch_json(f"{source.url}/api/v1/groups")["groups"]
    return abs(sum(group["members"] or 0 for group in groups) / truth - 1)


def _mostly_empty(groups: int) -> list[int]:
    """A tenth of the channels have viewers: 200 the first, and the others by Zipf's law."""
    return [200 // rank if rank <= groups // 10 else 0 for rank in range(1, groups + 1)]


def _compared(case: str, costs: dict[str, Cost], version: str, most: float) -> Iterator[Figure]:
    now, then = costs[TODAY], costs[version]
    yield Figure(f"{case}: CPU of {version}", 100 * then.cpu, "% of a core")
    yield Figure(f"{case}: CPU beside it", 100 * now.cpu, "% of a core")
    yield Figure(f"{case}: the ratio", now.cpu / then.cpu, "times", most=most)
    # A source that lost its audience would be cheap for no good reason.
    yield Figure(f"{case}: error of the sum", 100 * max(now.error, then.error), "%", most=2)


def run() -> Iterator[Figure]:
    """Sources of many groups at the default settings, each beside an earlier release."""
    few, large = "400 mostly empty groups", "100 groups of 10,000"
    many = "1,000 mostly empty groups"
    with tempfile.TemporaryDirectory() as folder:
        first, latest = ({version: install(version, folder)} for version in (FIRST, LATEST))
        # In pairs, as a third source would leave the swarm too little of two cores.
        yield from _compared(few, _costs(_mostly_empty(400), first), FIRST, most=0.25)
        yield from _compared(large, _costs([10_000] * 100, first), FIRST, most=0.65)
        yield from _compared(large, _costs([10_000] * 100, latest), LATEST, most=1)
        costs = _costs(_mostly_empty(1000), latest)
    yield from _compared(many, costs, LATEST, most=1)
    today = costs[TODAY]
    yield Figure(f"{many}: CPU", 100 * today.cpu, "% of a core", most=20)
    yield Figure(f"{many}: resident", today.resident, "MB")
    # The history is all that still grows.
    to_come = 1000 * (MAX_ROUNDS - SETTLE - MEASURE) * ROW_BYTES / 1e6
    yield Figure(f"{many}: and once the history is full", today.resident + to_come, "MB", most=120)
