"""Real daemons on loopback, with `headcount swarm` as the audience."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measures import Figure, cpu_seconds, megabytes
from onefile.build import build
from source_agent.estimation.evidence.ledger import MAX_PHASES
from tests.support import Process, fetch_json, fresh_group, start_source, wait_for, wait_for_metric


@contextmanager
def _counted(members: int, budget: int) -> Iterator[Process]:
    """A source that has just started, with a swarm to count."""
    group = fresh_group()
    with Process("swarm", "--group", group, "--interface", "lo", "--members", members) as swarm:
        swarm.wait_for_output("answering polls")
        with start_source("--group", group, "--budget", budget) as source:
            source.wait_for_output("metrics at")
            yield source


def _groups(source: Process) -> list[dict[str, float]]:
    return fetch_json(f"{source.url}/api/v1/groups")["groups"]


def million() -> Iterator[Figure]:
    """Two sources at --budget 1000, one with 1,000,000 members and one with 10,000."""
    with _counted(10_000, 1000) as small, _counted(1_000_000, 1000) as large:
        sources = small, large
        time.sleep(20)
        before = [(_groups(source)[0], cpu_seconds(source.popen.pid)) for source in sources]
        time.sleep(40)
        after = [(_groups(source)[0], cpu_seconds(source.popen.pid)) for source in sources]

    costs = []
    for size, (first, cpu_first), (last, cpu_last) in zip((1e4, 1e6), before, after, strict=True):
        rounds = last["polls_total"] - first["polls_total"]
        rate = (last["acks_total"] - first["acks_total"]) / rounds
        costs.append(1e3 * (cpu_last - cpu_first) / rounds)
        name = f"{size:,.0f} members:"
        yield Figure(f"{name} error after 60 s", 100 * abs(last["members"] / size - 1), "%", most=2)
        yield Figure(f"{name} ACK rate off the budget", 100 * abs(rate / 1000 - 1), "%", most=10)
        yield Figure(f"{name} CPU for a round", costs[-1], "ms")
    yield Figure("CPU for a round, large over small", costs[1] / costs[0], "times", most=1.5)


def memory() -> Iterator[Figure]:
    """A source with 10,000,000 members, at a budget that fills its ledger to the cap."""
    with _counted(10_000_000, 20_000) as source:
        yield Figure("resident at the start", megabytes(source.popen.pid), "MB")
        wait_for(lambda: _groups(source)[0]["acks_total"] > 1.2 * MAX_PHASES, timeout=400, every=2)
        yield Figure("resident at the most", megabytes(source.popen.pid, "VmHWM"), "MB", most=150)
        yield Figure("error", 100 * abs(_groups(source)[0]["members"] / 1e7 - 1), "%")


def receiver() -> Iterator[Figure]:
    """A receiver that answers every poll, at one a second, beside an idle asyncio program."""
    group = fresh_group()
    with ExitStack() as stack:
        idle = subprocess.Popen([sys.executable, "-c", "import asyncio as a; a.run(a.sleep(99))"])
        stack.enter_context(idle)
        stack.callback(idle.kill)
        stack.enter_context(start_source("--group", group, "--probability", 1))
        agent = stack.enter_context(Process("receiver", "--group", group, "--interface", "lo"))
        agent.wait_for_output("hearing polls")
        cpu = cpu_seconds(agent.popen.pid)
        time.sleep(60)
        yield Figure(
            "CPU", 100 * (cpu_seconds(agent.popen.pid) - cpu) / 60, "% of a core", most=0.2
        )
        yield Figure("resident", megabytes(agent.popen.pid), "MB", most=26)
        yield Figure("resident, Python with asyncio alone", megabytes(idle.pid), "MB")


def one_file() -> Iterator[Figure]:
    """headcount-receiver.pyz under `python -S`, with --config, after it has answered 20 polls."""
    group = fresh_group()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        build(pyz := folder / "headcount-receiver.pyz", sys.path)
        yield Figure("size", pyz.stat().st_size / 1e6, "MB", most=1)
        (config := folder / "receiver.toml").write_text(f'group = "{group}"\ninterface = "lo"')
        program = [sys.executable, "-S", str(pyz), "--config", str(config)]
        plain = stack.enter_context(Process(program=program))
        serving = stack.enter_context(Process("--listen", "127.0.0.1:0", program=program))
        plain.wait_for_output("answering polls")
        stack.enter_context(start_source("--group", group, "--probability", 1))
        wait_for_metric(serving.url, "headcount_receiver_acks_total", lambda acks: acks >= 20)
        for name, agent in ("resident", plain), ("resident with --listen", serving):
            yield Figure(name, megabytes(agent.popen.pid), "MB", most=27.5)
