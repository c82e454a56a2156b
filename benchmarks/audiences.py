"""The audiences and networks on which parts.py tries the estimation.

Each takes a seed, and gives a simulation and the number of its rounds.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from headcount.lab.audience import LONG_AGO, Audience
from headcount.lab.faults import Blip, Blocked, Edges, Fades, Lossy, Restart
from headcount.lab.fleet import Release
from headcount.lab.network import Path
from headcount.lab.simulator import Simulation
from tests.simulated.runs import following, leaving, losing, start, steady, zappers

Run = tuple[Simulation, int]
SHOW = {0: 2000, 200: 2000, 500: 6000, 700: 6000, 850: 1500, 1000: 1200}
CROWD = {0: 1000, 200: 1000, 260: 10_000, 400: 10_000}
SITES = {"sites": 4, "labels": True}


def _steady(members: int, stay: float | None, rounds: int, **rest: object) -> Callable[[int], Run]:
    return lambda seed: (start(steady(members, stay, rounds, seed), seed, **rest), rounds)


def _curve(sizes: dict[int, int], stay: float | None, **rest: object) -> Callable[[int], Run]:
    return lambda seed: (start(following(sizes, stay, seed), seed, **rest), max(sizes))


def _zapping(seed: int) -> Run:
    """Four in five stay half a minute, and the rest an hour."""
    brief, long = steady(325, 30, 1200, seed), steady(9675, 3600, 1200, seed)
    stays = np.r_[brief.joins, long.joins], np.r_[brief.leaves, long.leaves]
    return start(Audience(*stays, 1200), seed), 1200


def _zappers(seed: int) -> Run:
    audience, hosts = zappers(seed, notice=False)
    return start(audience, seed, hosts=hosts), 300


def _first_viewers(seed: int) -> Run:
    """The very first comes after the warm-up, which is not scored."""
    joins = 200.5 + 500 * np.arange(3)
    return start(
        Audience(joins, joins + np.random.default_rng(seed).integers(4, 30, 3), 1500)
    ), 1500


def _loss_steps(seed: int) -> Run:
    simulation = start(steady(5000, 1800, 400, seed), seed)
    deque(simulation.run(200), maxlen=0)
    simulation.network.path = Path(ack_loss=0.2)
    return simulation, 60


def _cut_off(seed: int) -> Run:
    return start(Audience.still(2000), seed, faults=[Restart(100, "site-1", 60)], **SITES), 220


def _one_by_one(seed: int) -> Run:
    """Some leave, none of them from the site that is on a bad link."""
    leaves = np.full(40, np.inf)
    leaves[[1, 2, 3, 5, 6]] = 200.5 + 80 * np.arange(5)
    audience = Audience(np.full(40, LONG_AGO), leaves, np.inf)
    return start(audience, seed, Path(own_loss=lambda members: 0.4 * (members % 4 == 0))), 600


AUDIENCES: dict[str, Callable[[int], Run]] = {
    "still": _steady(1000, None, 300),
    "still, lossy": _steady(1000, None, 600, path=losing(0.05)),
    "still, tiny budget": _steady(400, None, 900, budget=1.4),
    "viewers": _steady(5000, 1800, 1000),
    "brief stays": _steady(10_000, 120, 600),
    "zapping": _zapping,
    "held polls": _steady(3000, 600, 600, poll_every=10),
    "a show": _curve(SHOW, 1800),
    "a show, lossy": _curve(SHOW, 1800, path=losing(0.12)),
    "a crowd, older receivers": _curve(CROWD, 1800, releases={Release.V0_1: 1.0}),
    "a failure": _curve({0: 5000, 300: 5000, 301: 4000, 500: 4000}, 3600),
    "a rolling restart": _steady(5000, None, 600, faults=[Restart(200, absence=3, over=300)]),
    "heavy loss": _steady(5000, 1800, 2000, path=losing(0.19)),
    "loss steps": _loss_steps,
    "a lossy site": _steady(3000, None, 400, faults=[Lossy(0.5, who=0.2)]),
    "bursts": _steady(5000, 1800, 600, path=Path(burst_rate=0.02)),
    "edges": _steady(2000, 1800, 600, faults=[Edges(0.03)], sites=40, labels=True),
    "an outage": _steady(3000, 1800, 400, faults=[Blocked(150, 158, who=0.3), Blip(280, 1)]),
    "sites": _steady(1000, 3600, 300, path=losing(0.05), **SITES),
    "a site is cut off": _cut_off,
    "40, lossy": _steady(40, 1800, 2000, path=losing(0.05), roster=True),
    "40, fades": _steady(
        40, None, 600, faults=[Fades(1, 60)], interval=0.25, budget=400, roster=True
    ),
    "40, long fades": _steady(40, None, 400, faults=[Fades(5, 120)], roster=True),
    "40, a bad site": _one_by_one,
    "40, a mass exit": lambda seed: (start(leaving(40, 20, 99.5), seed, losing(0.05)), 130),
    "zappers": _zappers,
    "first viewers": _first_viewers,
}
