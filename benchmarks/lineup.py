"""The cost of many groups, beside the first release's in the same run."""

import asyncio
import tempfile
from collections.abc import Iterator, Mapping

from agent_common.host.interfaces import Interface
from benchmarks.measures import Figure, cpu_seconds, megabytes
from headcount.lab.audience import Audience
from headcount.lab.swarm import play
from protocol.addresses import Group
from receiver_agent.joining import Joining
from source_agent.web.history import MAX_ROUNDS
from tests.releases import install_first_release
from tests.support import Process, fetch_json, fresh_group, start_source

SETTLE, MEASURE = 25, 30
ROW_BYTES = 32


def _addresses(count: int) -> list[str]:
    prefix = fresh_group().rsplit(".", 2)[0]
    return [f"{prefix}.{n // 250}.{n % 250 + 1}" for n in range(count)]


def _cost(sizes: list[int], release: Mapping[str, str]) -> tuple[float, float, float]:
    """A source's share of a core, the error of its sum, and its resident megabytes."""
    addresses = _addresses(len(sizes))
    audiences = {
        Joining(Group.parse(address), Interface("lo")): Audience.still(size)
        for address, size in zip(addresses, sizes, strict=True)
        if size
    }

    async def measure(source: Process) -> tuple[float, float, float]:
        playing = asyncio.create_task(play(audiences, None, SETTLE + MEASURE + 1))
        await asyncio.sleep(SETTLE)
        cpu = cpu_seconds(source.popen.pid)
        await asyncio.sleep(MEASURE)
        share = (cpu_seconds(source.popen.pid) - cpu) / MEASURE
        groups = fetch_json(f"{source.url}/api/v1/groups")["groups"]
        await playing
        error = abs(sum(group["members"] or 0 for group in groups) / sum(sizes) - 1)
        return share, error, megabytes(source.popen.pid)

    with start_source("--group", ",".join(addresses), env=release) as source:
        source.wait_for_output("metrics at")
        return asyncio.run(measure(source))


def _mostly_empty(groups: int) -> list[int]:
    """A tenth of the channels have viewers: 200 the first, and the others by Zipf's law."""
    return [200 // rank if rank <= groups // 10 else 0 for rank in range(1, groups + 1)]


def run() -> Iterator[Figure]:
    """Sources of many groups at the default settings, each beside the first release."""
    cases = {
        "400 mostly empty groups": (_mostly_empty(400), 0.25),
        "100 groups of 10,000": ([10_000] * 100, 0.5),
    }
    with tempfile.TemporaryDirectory() as folder:
        first = install_first_release(folder)
        for name, (sizes, bar) in cases.items():
            (then, *_), (now, error, _) = _cost(sizes, first), _cost(sizes, {})
            yield Figure(f"{name}: CPU of the first release", 100 * then, "% of a core")
            yield Figure(f"{name}: CPU", 100 * now, "% of a core")
            yield Figure(f"{name}: the ratio", now / then, "times", most=bar)
            yield Figure(f"{name}: error of the sum", 100 * error, "%", most=2)
    share, _, resident = _cost(_mostly_empty(1000), {})
    yield Figure("1,000 mostly empty groups: CPU", 100 * share, "% of a core", most=20)
    yield Figure("1,000 mostly empty groups: resident", resident, "MB")
    # The history is all that still grows.
    to_come = 1000 * (MAX_ROUNDS - SETTLE - MEASURE) * ROW_BYTES / 1e6
    yield Figure(
        "1,000 mostly empty groups: and once the history is full",
        resident + to_come,
        "MB",
        most=120,
    )
