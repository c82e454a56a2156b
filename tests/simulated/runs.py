"""For tests that run the source's core against a simulated crowd.

A bar is held on each of SEEDS seeds. `make bars` runs twenty, and shows the figures.
"""

import os
from dataclasses import fields

import numpy as np

from headcount.lab.audience import LONG_AGO, Audience
from headcount.lab.crowd import Hosts
from headcount.lab.fleet import Scenario
from headcount.lab.network import Path
from headcount.lab.results import Rounds
from headcount.lab.simulator import Simulation
from source_agent.core.settings import Settings

SEEDS = range(1, 1 + int(os.environ.get("SEEDS") or 2))
BUDGET = Settings().budget
CLEAN = Path()
LIFETIMES = (None, 1800.0)
"""A group that holds still, and one whose members stay for half an hour."""


def start(audience, seed=1, path=CLEAN, status=None, hosts=None, **settings):
    """`settings` are the source's, and the scenario's: faults, sites, labels and releases."""
    own = {it.name: settings.pop(it.name) for it in fields(Scenario) if it.name in settings}
    return Simulation(audience, Settings(**settings), path, seed, status, hosts, Scenario(**own))


def play(simulation, rounds):
    return Rounds.collect(simulation.run(rounds))


def steady(members, lifetime, seconds, seed=1):
    if lifetime is None:
        return Audience.still(members)
    return Audience.steady(members, lifetime, seconds, np.random.default_rng(seed))


def following(sizes, lifetime=None, seed=1):
    """A group whose size runs straight between the points {time: size}."""
    rng = np.random.default_rng(seed)
    return Audience.following(list(sizes), list(sizes.values()), lifetime, rng)


def losing(share):
    """A path that loses this share in all, as much of it polls as ACKs."""
    each_way = 1 - (1 - share) ** 0.5
    return Path(poll_loss=each_way, ack_loss=each_way)


def leaving(members, leavers, at):
    """A still group, whose first few members leave at one time."""
    leaves = np.where(np.arange(members) < leavers, at, np.inf)
    return Audience(np.full(members, LONG_AGO), leaves, np.inf)


def zappers(seed, notice):
    """16 hosts that watch for 10 to 60 rounds, and then look elsewhere for 2 to 7."""
    rng = np.random.default_rng(seed)
    watched, away = rng.integers(10, 61, (16, 50)), rng.integers(2, 8, (16, 50))
    leaves = (watched + away).cumsum(axis=1) - away - 0.5
    joins = leaves - watched
    # A passive host's age begins with the first poll that it hears.
    since = joins + 0.5 if notice else np.zeros_like(joins)
    hosts = Hosts(np.arange(16).repeat(50), since.ravel())
    return Audience(joins.ravel(), leaves.ravel(), 600), hosts


def census_of(simulation):
    (poller,) = simulation.source._pollers.values()
    return poller.count.census


def present(simulation):
    roll = census_of(simulation).roll()
    return set(roll.phases[roll.beliefs >= 0.5].tolist())


def misses(rounds):
    """Each round's error as a share of the truth. No estimate at all is infinitely wrong."""
    return np.nan_to_num(abs(rounds.estimate / rounds.members - 1), nan=np.inf)


def hold(measure, **bars):
    """Require each figure that `measure(seed)` returns to be at most its bar, on every seed."""
    rows = np.array([np.atleast_1d(measure(seed)) for seed in SEEDS], float)
    figures = dict(zip(bars, rows.max(axis=0), strict=True))
    for (name, bar), each in zip(bars.items(), rows.T, strict=True):
        worst = f"{figures[name]:.4g} on seed {SEEDS[each.argmax()]}"
        print(f"\n    {name}: {worst}, mean {each.mean():.4g} (bar {bar:g})")
    assert all(figures[name] <= bars[name] for name in bars), figures
