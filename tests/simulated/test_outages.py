"""A path or a host that stalls for a moment is no mass exit, and one round proves none."""

import numpy as np
import pytest

from headcount.lab.network import Path
from tests.simulated.runs import hold, leaving, losing, misses, play, start, steady


def cut(simulation, *spans):
    """Lose every reply that is due between the two times of a span."""
    launch, edges = simulation.network.launch, np.ravel(spans)
    simulation.network.launch = lambda batches: launch(
        [batch[edges.searchsorted(batch["due"], "right") % 2 == 0] for batch in batches]
    )
    return simulation


def outside(rounds):
    return (rounds.members < rounds.low.round()) | (rounds.members > rounds.high.round())


SPANS = {"start": (0, 0.35), "middle": (0.25, 0.6), "end": (0.4, 1), "all": (0, 1)}


@pytest.mark.slow
@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("loss", [0, 0.05])
@pytest.mark.parametrize(("members", "bar"), [(40, 0), (90, 0), (1000, 0.005), (20_000, 0.03)])
def test_an_outage_within_a_round_does_not_move_the_count(members, bar, loss, span):
    def measure(seed):
        simulation = start(steady(members, None, 0), seed, losing(loss))
        rounds = play(cut(simulation, 250 + np.array(SPANS[span])), 270).after(250)
        return misses(rounds).max()

    hold(measure, error=bar)


def test_three_answers_before_an_outage_are_not_all_who_are_left():
    simulation = cut(start(steady(20_000, None, 0), 3, losing(0.05)), (250.4, 251))
    rounds = play(simulation, 251)
    assert (rounds.acks[-1], misses(rounds)[-1]) == (3, pytest.approx(0, abs=0.03))


@pytest.mark.parametrize("members", [40, 1000])
def test_nor_that_of_an_audience_that_comes_and_goes(members):
    def measure(seed):
        spans = [100 + 10 * n + np.array(span) for n, span in enumerate(SPANS.values())]
        rounds = play(cut(start(steady(members, 300, 150, seed), seed), *spans), 150).after(100)
        return abs(rounds.estimate - rounds.members).max() / members**0.5

    hold(measure, error_over_root_of_size=0.7)


@pytest.mark.parametrize("poll_every", [1, 10])
@pytest.mark.parametrize("members", [5, 40])
def test_polls_that_are_lost_before_they_fan_out_take_nobody_away(members, poll_every):
    simulation = start(steady(members, None, 0), poll_every=poll_every)
    rounds = play(cut(simulation, (100, 101), (120, 122), (140, 143), (160, 161)), 180)
    assert not rounds.acks[[100, 121, 142]].any()
    assert set(rounds.after(90).estimate) == {members}


@pytest.mark.parametrize("members", [5, 40, 1000])
def test_when_everyone_leaves_the_interval_shows_it_at_once_and_the_count_next(members):
    rounds = play(start(leaving(members, members, 99.5)), 110).after(100)
    assert rounds.low[0] == 0
    assert rounds.estimate[1] <= 0.1 * members
    assert not outside(rounds).any()


@pytest.mark.parametrize("members", [40, 1000])
def test_the_interval_keeps_room_for_a_site_that_was_silent_for_one_round(members):
    simulation = start(steady(members, None, 0))
    play(simulation, 100)
    simulation.network.path = Path(own_loss=lambda members: 1.0 * (members % 2))
    first = play(simulation, 1)
    assert first.estimate[0] < 0.7 * members
    assert not outside(first).any()
    assert play(simulation, 30).high[-1] < 0.6 * members


@pytest.mark.parametrize("members", [40, 1000])
def test_and_for_a_mass_exit_on_a_path_that_has_had_bursts(members):
    simulation = start(leaving(members, members // 2, 99.5))
    play(simulation, 80)
    simulation.network.path = Path(burst_rate=1)
    play(simulation, 1)
    simulation.network.path = Path()
    rounds = play(simulation, 29).after(19)
    assert rounds.estimate[0] > 0.9 * members
    assert not outside(rounds)[:2].any()
    assert misses(rounds)[-1] < 0.1
