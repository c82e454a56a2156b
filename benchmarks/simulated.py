"""The source's core in virtual time."""

import os
import pickle
import time
from collections import deque
from collections.abc import Iterator

from benchmarks.measures import Figure, megabytes
from headcount.lab.network import Path
from tests.simulated.runs import start, steady
from tests.support import run

DAY = 86_400


def speed() -> Iterator[Figure]:
    """`headcount simulate --members 10000 --lifetime 30m --duration 2h`."""
    began = time.monotonic()
    run("simulate", "--members", 10_000, "--lifetime", "30m", "--duration", "2h").check_returncode()
    yield Figure("from start to exit", time.monotonic() - began, "s", most=15)


def week() -> Iterator[Figure]:
    """Seven days at the defaults: 1,000,000 members who stay for a day, and 2% of ACKs lost."""
    simulation = start(steady(1_000_000, DAY, 7 * DAY), path=Path(ack_loss=0.02))
    states, residents = [], []
    for day in range(1, 8):
        deque(simulation.run(DAY), maxlen=0)
        residents.append(megabytes(os.getpid()))
        states.append(len(pickle.dumps(simulation.source)) / 1e6)
        yield Figure(f"day {day}: all of the source's state, pickled", states[-1], "MB")
        yield Figure(f"day {day}: resident, with the simulator's audience", residents[-1], "MB")
    yield Figure("state, day 7 over day 1", states[-1] / states[0], "times", most=1.05)
    yield Figure("resident, day 7 over day 2", residents[-1] / residents[1], "times", most=1.05)
