"""Members whose ACKs take longer than a round are counted like any others."""

import numpy as np
import pytest

from headcount.lab.audience import Audience
from headcount.lab.audit import Audit
from headcount.lab.faults import Delay
from headcount.lab.network import Path
from source_agent.core.no_count import NoCount
from tests.simulated.bad_networks import FLEETS, NETWORKS, BadNetwork, figures
from tests.simulated.runs import BUDGET, hold, leaving, misses, play, start, steady

A_THIRD, ALL = Delay(1.2, who=1 / 3), Delay(4)


@pytest.mark.parametrize("fleet", FLEETS)
@pytest.mark.parametrize("name", ["a third late", "all late"])
def test_a_whole_group_is_exact_and_nobody_is_ever_missing(name, fleet):
    def measure(seed):
        ever = figures(NETWORKS[name]._replace(rounds=60, scored_from=0), fleet, seed)
        settled = figures(NETWORKS[name]._replace(rounds=60, scored_from=20), fleet, seed)
        return 1 - ever.held, ever.falsely_missing, settled.uncounted, abs(settled.bias)

    hold(measure, not_held=0.1, falsely_missing=0, uncounted=0, bias=0)


@pytest.mark.parametrize("fleet", ["old", "new"])
@pytest.mark.parametrize("delay", [A_THIRD, ALL], ids=["a third", "all"])
@pytest.mark.parametrize("at", [0, 50])
@pytest.mark.slow
def test_a_sampled_group_is_counted_without_bias(delay, at, fleet):
    def measure(seed):
        network = BadNetwork(3000, [Delay(delay.by, delay.who, at)], rounds=200, scored_from=20)
        settled = figures(network._replace(scored_from=150), fleet, seed)
        return 1 - figures(network, fleet, seed).held, settled.uncounted, abs(settled.bias)

    hold(measure, not_held=0.1, uncounted=0, bias=0.02)


@pytest.mark.parametrize("delay", [A_THIRD, ALL], ids=["a third", "all"])
@pytest.mark.slow
def test_the_interval_holds_while_slow_members_come_and_go(delay):
    def measure(seed):
        rounds = play(start(steady(1000, 1800, 1200, seed), seed, faults=[delay]), 1200).after(30)
        return 1 - np.mean((rounds.low <= rounds.members) & (rounds.members <= rounds.high))

    hold(measure, not_held=0.1)


def test_a_count_from_a_long_round_has_room_for_who_came_and_went_since():
    simulation = start(steady(60, 120, 300), faults=[ALL])
    rounds = play(simulation, 300).after(100)
    assert np.mean((rounds.low <= rounds.members) & (rounds.members <= rounds.high)) > 0.95


@pytest.mark.parametrize(
    "settings", [{"poll_every": 5}, {"interval": 0.1, "budget": 1000}, {"probability": 1}], ids=str
)
def test_slow_members_are_counted_at_other_settings(settings):
    seconds = 60 / settings.get("interval", 1)
    rounds = play(start(Audience.still(60), faults=[A_THIRD], **settings), round(seconds))
    assert set(rounds.estimate[round(seconds / 2) :]) == {60}


def test_one_slow_host_of_a_sampled_group_stays_on_the_roster_and_slows_no_round():
    simulation = start(Audience.still(1000), faults=[Delay(1.2, who="host-7")], roster=True)
    audit, polls = Audit(simulation), 0
    for _ in audit.follow(simulation.run(100)):
        polls = simulation.snapshot.polls
    assert not any(audit.falsely_missing)
    assert polls > 90


def test_a_far_crowd_keeps_to_the_budget_and_the_log_names_the_interval(caplog):
    def measure(seed):
        caplog.clear()
        rounds = play(start(Audience.still(100_000), seed, Path(5.0)), 60).after(15)
        assert "raise --interval" in caplog.text
        return rounds.acks.max() / BUDGET, rounds.acks.mean() / BUDGET, misses(rounds).max()

    hold(measure, busiest_second=1.6, mean_load=1, error=0.15)


def test_beyond_the_horizon_there_is_no_count_but_the_cause_and_no_flood(caplog):
    simulation = start(Audience.still(3000), faults=[Delay(20, until=150)])
    rounds = play(simulation, 150)
    assert np.isnan(rounds.estimate[30:]).all()
    assert simulation.snapshot.no_count is NoCount.LATE_ACKS
    assert f"has no count: {NoCount.LATE_ACKS}" in caplog.text
    assert rounds.acks[90:].max() < 1.5 * BUDGET
    assert misses(play(simulation, 80))[60:].max() < 0.2


def test_rounds_are_short_again_once_the_path_is():
    simulation = start(Audience.still(60), faults=[Delay(1.2, who=1 / 3, until=30)])
    play(simulation, 30)
    assert simulation.snapshot.round_seconds == 2
    assert set(play(simulation, 50).estimate) == {60}
    assert simulation.snapshot.round_seconds == 1


@pytest.mark.parametrize("round_trip", [0.02, 0.6])
def test_one_leave_of_40_shows_in_two_rounds(round_trip):
    rounds = play(start(leaving(40, 1, at=99.5), path=Path(round_trip)), 105)
    assert (rounds.estimate[99], rounds.estimate[101]) == (40, 39)


def test_a_slow_member_that_leaves_is_named():
    simulation = start(leaving(40, 1, at=59.5), faults=[Delay(1.2)], roster=True)
    audit = Audit(simulation)
    assert play(simulation, 68).estimate[-1] == 39
    assert list(audit.named().values()) == ["missing"]
