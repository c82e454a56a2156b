"""Headcount beside Serf, which keeps a member list by gossip. Each member has a namespace."""

import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.measures import Figure, megabytes
from tests.network.machines import GROUP, Machine
from tests.network.namespaces import Network
from tests.support import Process, wait_for

SETTLING_SECONDS, MEASURING_SECONDS = 20, 30
PATIENCE = 240

Agents = list[subprocess.Popen[bytes]]
Count = Callable[[], float]


class Outcome(NamedTuple):
    sent: float
    received: float
    resident: float
    half_noticed: float
    all_noticed: float


LINES = (
    ("sent by all hosts", "bytes/s"),
    ("received by all hosts", "bytes/s"),
    ("resident, each agent", "MB"),
    ("half of the killed are missed", "s"),
    ("the count is right again", "s"),
)


def _serf(hosts: list[Machine]) -> tuple[Agents, Count]:
    first, agents = hosts[0], []
    for host in hosts:
        flags = [f"-node={host.port}", f"-bind={host.address}", "-log-level=err"]
        flags += [f"-retry-join={first.address}", "-retry-interval=1s"]
        with host.entered():
            command = ["env", "GOMAXPROCS=1", "serf", "agent", *flags]
            agents.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        host.running.enter_context(agents[-1])
        host.running.callback(agents[-1].kill)
        # Agents that are starved of CPU suspect each other, and the storm of gossip feeds itself.
        time.sleep(0.4)

    def ask(host: Machine, *question: str) -> bytes:
        with host.entered():
            return subprocess.run(["serf", *question], capture_output=True).stdout

    def count() -> int:
        return ask(first, "members", "-status=alive").count(b"alive")

    def at_rest() -> bool:
        return all(b"intent_queue = 0\n" in ask(host, "info") for host in hosts)

    # The news of a hundred joins takes a while to go round, and is no part of Serf's steady cost.
    wait_for(lambda: count() == len(hosts) and at_rest(), "the gossip to end", PATIENCE, every=5)
    return agents, count


def _headcount(hosts: list[Machine], sender: Machine, budget: int) -> tuple[Agents, Count]:
    agents = []
    for host in hosts:
        with host.entered():
            agent = Process("receiver", "--group", GROUP, "--interface", "eth0")
        host.running.enter_context(agent).wait_for_output("answering polls")
        agents.append(agent.popen)
    source = sender.source("--budget", budget, p=None, interval="1s")
    return agents, lambda: source.metric("members")


def _traffic(hosts: list[Machine]) -> tuple[int, int]:
    """The bytes that the hosts have sent and received so far, with Ethernet's header."""
    sent = received = 0
    for host in hosts:
        with host.entered():
            counters = Path("/proc/thread-self/net/dev").read_text().partition("eth0:")[2].split()
        sent, received = sent + int(counters[8]), received + int(counters[0])
    return sent, received


def _measure(members: int, budget: int | None) -> Outcome:
    """Of Headcount at a budget, or without one of Serf."""
    with Network(Machine) as network:
        sender, *hosts = everyone = [network.host() for _ in range(members + 1)]
        # Namespaces share one ARP table, which Serf's 100 × 100 neighbours would overflow.
        known = [f"neighbour add {h.address} lladdr {h.mac} dev eth0" for h in everyone]
        for host in everyone:
            host.ip(*known)
        # IPv6's own chatter would count as theirs.
        for namespace in network.switch, *everyone:
            namespace.sysctl("net.ipv6.conf.all.disable_ipv6", 1)
        agents, count = _headcount(hosts, sender, budget) if budget else _serf(hosts)
        wait_for(lambda: count() == members, "a full count", PATIENCE, every=1)
        time.sleep(SETTLING_SECONDS)

        before = _traffic(everyone)
        time.sleep(MEASURING_SECONDS)
        after = _traffic(everyone)
        rates = [(b - a) / MEASURING_SECONDS for a, b in zip(before, after, strict=True)]
        resident = statistics.median(megabytes(agent.pid) for agent in agents)

        for agent in agents[-members // 5 :]:
            agent.kill()
        killed = time.monotonic()
        wait_for(lambda: count() <= 0.9 * members, "a lower count", PATIENCE, every=0.2)
        half = time.monotonic() - killed
        return Outcome(*rates, resident, half, _right_from(count, 0.8 * members) - killed)


def _right_from(count: Count, truth: float) -> float:
    """When the count became the truth, and stayed so. An estimate may pass through it before."""
    since = time.monotonic()

    def stays() -> bool:
        nonlocal since
        if count() != truth:
            since = time.monotonic()
        return time.monotonic() > since + 10

    wait_for(stays, "the right count", PATIENCE, every=0.2)
    return since


def run() -> Iterator[Figure]:
    """50 and 100 members at rest, and then with a fifth of them killed."""
    if os.geteuid() or not shutil.which("serf"):
        print("  not run: it needs root, and Debian's serf and iproute2")
        return
    for members in 50, 100:
        outcomes = {}
        for budget in None, 100, 10:
            name = f"{members} members, {f'--budget {budget}' if budget else 'Serf'}"
            outcomes[budget] = _measure(members, budget)
            for (line, unit), value in zip(LINES, outcomes[budget], strict=True):
                yield Figure(f"{name}: {line}", value, unit)
        share = outcomes[10].sent / outcomes[None].sent
        yield Figure(f"{members} members: sent at --budget 10, over Serf", share, "times", most=0.1)
