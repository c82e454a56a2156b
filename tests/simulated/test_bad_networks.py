"""The interval holds on every network of bad_networks.py, with old, new and mixed receivers."""

from dataclasses import replace

import pytest

from headcount.lab.audience import Audience
from headcount.lab.faults import Blip, Fades, Lossy, Pause
from tests.simulated.bad_networks import FLEETS, LOSSY_SITE, NETWORKS, BadNetwork, figures
from tests.simulated.runs import census_of, hold, leaving, play, present, start

WIDTH = {"half_width": 0.05}
BARS = {
    "lossy site": WIDTH,
    "lossy site, labels": WIDTH | {"label_bias": 0.01},
    "lossy site, whole, labels": {"label_bias": 0.01},
    "a third late": {"falsely_missing": 0},
    "all late": {"falsely_missing": 0},
    "fades": {"falsely_missing": 0.03},
    "two lost polls": {"falsely_missing": 0},
    "pause": {"falsely_missing": 0},
    "site blips": {"falsely_missing": 0},
    "restart": {"outside": 0.05},
    # The level lags at each of its four turns, and they are a tenth of the rounds that are scored.
    "restart over 10 s": {"outside": 0.15},
    # A few who are cut off through both askings of their slice are given up until their next turn.
    "site blips, sampled": {"outside": 0.15},
}
"""Beside the interval's, which all have."""
QUICK = "fades", "two lost polls", "two lost polls, sampled", "pause", "restart"


def hold_on(network, fleet, bars, **settings):
    bars = {"outside": 0.1} | bars

    def measure(seed):
        found = figures(network, fleet, seed, **settings)
        worst_label = max(map(abs, found.label_bias.values()), default=None)
        found = found._asdict() | {"outside": 1 - found.held, "label_bias": worst_label}
        return [found[name] for name in bars]

    hold(measure, **bars)


def cases():
    for name in NETWORKS:
        for fleet in FLEETS:
            quick = fleet == "mixed" and name in QUICK
            yield pytest.param(name, fleet, marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize(("name", "fleet"), list(cases()))
def test_the_interval_holds(name, fleet):
    hold_on(NETWORKS[name], fleet, BARS.get(name, {}))


@pytest.mark.slow
@pytest.mark.parametrize("interval", [0.1, 0.25, 0.5, 3])
def test_fades_in_rounds_of_other_lengths(interval):
    network = BadNetwork(60, [Fades(1, every=60)], rounds=600, scored_from=200)
    hold_on(network, "old", {"falsely_missing": 0.03}, interval=interval, budget=100 / interval)


@pytest.mark.slow
@pytest.mark.parametrize("length", [2, 3])
def test_longer_fades_name_nobody_once_some_have_been_seen(length):
    """Two in a row stay under the eight lost polls at which a receiver calls itself cut off."""
    hold_on(BadNetwork(60, [Fades(length, every=120)]), "old", {"falsely_missing": 0.03})


@pytest.mark.slow
@pytest.mark.parametrize("fault", [Blip(0, 2, of="polls"), Pause(0, 2.2)], ids=str)
@pytest.mark.parametrize(("members", "interval"), [(60, 0.25), (60, 5), (3, 1), (300, 1)])
def test_two_silent_rounds_of_any_length_name_nobody(members, interval, fault):
    scaled = replace(fault, at=100 * interval, length=fault.length * interval)
    network = BadNetwork(members, [scaled], rounds=120)
    hold_on(network, "old", {"falsely_missing": 0}, interval=interval, budget=100 / interval)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("members", "who", "loss"), [(600, 0.5, 0.3), (3000, 0.1, 0.7), (10_000, 0.2, 0.5)]
)
def test_other_lossy_sites_from_the_first_count_on(members, who, loss):
    hold_on(BadNetwork(members, [Lossy(loss, who)], rounds=600, scored_from=20), "old", {})


def test_one_host_that_fades_twice_does_not_make_the_others_path_seem_clean():
    faults = [Fades(1, every=60)]
    simulation = start(Audience.still(60), 20, faults=faults, interval=0.1, budget=1000)
    play(simulation, 200)
    links = census_of(simulation)._evidence.links
    assert not any(links.usual.lossless for _ in simulation.run(70))


def test_a_site_that_is_lossy_from_the_start_is_not_taken_to_leave():
    simulation = start(Audience.still(3000), 2, faults=LOSSY_SITE, sites=5, labels=True)
    verdicts = [census_of(simulation).explanation().verdict for _ in simulation.run(120)]
    assert not any(verdict.together for verdict in verdicts)


@pytest.mark.parametrize("leavers", [25, 40])
def test_a_mass_exit_is_named_within_five_rounds(leavers):
    simulation = start(leaving(40, leavers, 99.5))
    play(simulation, 100)
    there = [len(present(simulation)) for _ in simulation.run(5)]
    assert (there[:3], there[-1]) == ([40] * 3, 40 - leavers)
