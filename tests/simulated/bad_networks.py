"""The bad networks that the count is judged on. Nobody leaves in any of them.

`python -m tests.simulated.bad_networks [NAME...]` prints their figures. A group of 60 is asked
whole in every round, and the larger ones are sampled.
"""

import logging
import math
import sys
from typing import NamedTuple

import numpy as np

from headcount.lab.audience import Audience
from headcount.lab.audit import Audit
from headcount.lab.faults import Blip, Blocked, Delay, Fades, Lossy, Pause, Restart
from headcount.lab.fleet import Release
from headcount.lab.network import Path
from headcount.lab.results import Rounds
from tests.simulated.runs import CLEAN, losing, start

FLEETS = {
    "old": {Release.V0_2: 1.0},
    "new": {},
    "mixed": {Release.V0_1: 1 / 3, Release.V0_2: 1 / 3},
}
MOST_ON_ROSTER = 300
"""Reading a larger roster in every round is slow."""


class BadNetwork(NamedTuple):
    members: int
    faults: list
    rounds: int = 300
    scored_from: int = 100
    path: Path = CLEAN
    labels: bool = False
    """Whether the five sites have labels. `who=0.2` is site-1."""


LOSSY_SITE = [Lossy(0.5, who=0.2)]
TWO_POLLS = [Blip(100, 2, of="polls")]

# A single event is scored over the rounds just after it, so that calm ones do not hide it.
NETWORKS = {
    "lossy site": BadNetwork(3000, LOSSY_SITE, 600, 200),
    "lossy site, labels": BadNetwork(3000, LOSSY_SITE, 600, 200, labels=True),
    "lossy site, whole": BadNetwork(60, LOSSY_SITE),
    "lossy site, whole, labels": BadNetwork(60, LOSSY_SITE, labels=True),
    "site loses polls": BadNetwork(3000, [Lossy(0.5, who=0.2, of="polls")], 600, 200),
    "a third late": BadNetwork(60, [Delay(1.2, who=1 / 3)]),
    "a third late, sampled": BadNetwork(3000, [Delay(1.2, who=1 / 3)]),
    "all late": BadNetwork(60, [Delay(4)]),
    "all late, sampled": BadNetwork(3000, [Delay(4)]),
    "fades": BadNetwork(60, [Fades(1, every=60)], 600),
    "fades, sampled": BadNetwork(3000, [Fades(1, every=60)], 600),
    "two lost polls": BadNetwork(60, TWO_POLLS, 120),
    "two lost polls, sampled": BadNetwork(3000, TWO_POLLS, 160),
    "pause": BadNetwork(60, [Pause(100, 2.2)], 120),
    "pause, sampled": BadNetwork(3000, [Pause(100, 2.2)], 160),
    "site blips": BadNetwork(60, [Blip(100, 2, who=0.2, every=30)]),
    "site blips, sampled": BadNetwork(3000, [Blip(100, 2, who=0.2, every=30)]),
    "restart": BadNetwork(300, [Restart(100.2)], 200, path=losing(0.05)),
    "restart, 300 of 1,000": BadNetwork(1000, [Restart(100.5, who=0.3)], 200, path=losing(0.05)),
    "restart over 10 s": BadNetwork(
        300, [Restart(100.5, absence=2, over=10)], 200, path=losing(0.05)
    ),
    "restart, whole": BadNetwork(60, [Restart(100.2)], 200, path=losing(0.05)),
}
"""The interval should hold on each of these."""

FLOODS = {
    "closed from the start": BadNetwork(20_000, [Blocked()], 130, 70),
    "closed later": BadNetwork(20_000, [Blocked(100, 160)], 160),
    "one site closed": BadNetwork(3000, [Blocked(100, who=0.2)]),
    "far away": BadNetwork(100_000, [Delay(5)], 30, 15),
}
"""These are judged by the ACKs that are sent."""


class Figures(NamedTuple):
    """Over the scored rounds. What cannot be said is NaN."""

    held: float
    """The share of rounds in which the interval held the truth, or there was no count."""
    uncounted: float
    half_width: float
    """The mean, as a share of the group. So is the bias."""
    bias: float
    label_bias: dict
    falsely_missing: float
    """The share of rounds that named someone missing or left who was there."""
    sent: float
    """ACKs in the mean round."""


def figures(network, fleet="new", seed=1, **settings):
    simulation = start(
        Audience.still(network.members),
        seed,
        network.path,
        faults=network.faults,
        sites=5,
        labels=network.labels,
        releases=FLEETS[fleet],
        **{"roster": network.members <= MOST_ON_ROSTER, **settings},
    )
    audit, skipped = Audit(simulation), network.scored_from
    rounds = Rounds.collect(audit.follow(simulation.run(network.rounds))).after(skipped)
    uncounted = np.isnan(rounds.estimate)
    inside = (rounds.low - 0.5 <= rounds.members) & (rounds.members <= rounds.high + 0.5)

    def share(values):
        return math.nan if uncounted.all() else np.nanmean(values) / network.members

    return Figures(
        held=(inside | uncounted).mean(),
        uncounted=uncounted.mean(),
        half_width=share((rounds.high - rounds.low) / 2),
        bias=share(rounds.estimate - rounds.members),
        label_bias=audit.label_bias(skipped),
        falsely_missing=audit.falsely_missing_share(skipped),
        sent=rounds.sent.mean(),
    )


def main(names):
    logging.disable(logging.WARNING)
    networks = NETWORKS | FLOODS
    if unknown := set(names) - set(networks):
        sys.exit(f"no network {unknown.pop()!r}; choose from: {'; '.join(networks)}")
    headings = "held", "no count", "width ±", "bias", "site-1", "missing", "sent"
    print(" " * 32 + "".join(f"{it:>9}" for it in headings))
    for name in names or networks:
        for fleet in FLEETS:
            it = figures(networks[name], fleet)
            shares = *it[:4], it.label_bias.get("site-1", math.nan), it.falsely_missing
            cells = "".join(f"{'-':>9}" if math.isnan(x) else f"{x:9.1%}" for x in shares)
            print(f"{name:26}{fleet:6}{cells}{it.sent:9,.0f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
