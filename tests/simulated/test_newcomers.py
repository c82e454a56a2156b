"""The young slice: less error from the same ACKs, in any fleet, and never a flood."""

import pickle

import numpy as np
import pytest

from headcount.lab.audience import LONG_AGO, Audience
from headcount.lab.crowd import Hosts
from headcount.lab.network import Path
from headcount.lab.results import Score
from source_agent.estimation.models.cohorts import model as cohorts
from tests.simulated.runs import BUDGET, following, hold, misses, play, start, steady


def fleet(audience, share, seed):
    """So many of the members run the first release."""
    count = len(audience.joins)
    older = np.random.default_rng(seed).random(count) < share
    return Hosts(np.arange(count), audience.joins, older)


def sweep_alone(audience, seed, rounds, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cohorts, "MAX_MEMBERS", -1)
        return play(start(audience, seed, **settings), rounds)


@pytest.mark.slow
@pytest.mark.parametrize(("older", "bar"), [(0, 0.9), (0.5, 1.05)])
def test_it_cuts_the_error_for_the_same_acks_in_any_mix_of_releases(older, bar):
    def measure(seed):
        audience = steady(2000, 600, 1200, seed)
        score = Score.of(play(start(audience, seed, hosts=fleet(audience, older, seed)), 1200))
        alone = Score.of(sweep_alone(audience, seed, 1200))
        cost = score.acks_per_round / alone.acks_per_round
        return score.rmse / alone.rmse, abs(score.bias) / 2000, cost, 1 - score.coverage

    hold(measure, over_the_sweep_alone=bar, bias=0.003, acks=1.02, outside_the_interval=0.1)


@pytest.mark.parametrize(
    ("members", "lifetime"),
    [(3000, None), (60, 300), (20_000, 60)],
    ids=["still", "whole", "brief"],
)
def test_where_it_cannot_help_it_changes_nothing(members, lifetime):
    audience = steady(members, lifetime, 150)
    rounds, alone = play(start(audience), 150), sweep_alone(audience, 1, 150)
    assert rounds.acks.tolist() == alone.acks.tolist()
    assert rounds.estimate[20:] == pytest.approx(alone.estimate[20:])


@pytest.mark.parametrize("loss", [0, 0.03])
@pytest.mark.parametrize("seconds", [1, 30])
def test_a_crowd_of_newcomers_is_no_flood(seconds, loss):
    def measure(seed):
        audience = following({0: 2000, 80: 2000, 80 + seconds: 200_000, 150: 200_000}, 1800, seed)
        simulation = start(audience, seed, Path(poll_loss=loss, ack_loss=loss))
        play(simulation, 79)
        assert simulation._poll.young
        rounds = play(simulation, 70)
        return rounds.acks.max() / BUDGET, rounds.acks.mean() / BUDGET, misses(rounds)[-15:].max()

    hold(measure, busiest_round=3, mean_rate=1.2, error=0.15)


@pytest.mark.slow
def test_a_rolling_restart_is_not_taken_for_a_crowd():
    restarts = np.linspace(300, 900, 10_000)
    joins = np.concatenate([np.full(10_000, LONG_AGO), restarts + 3])
    audience = Audience(joins, np.concatenate([restarts, np.full(10_000, np.inf)]), np.inf)

    def measure(seed):
        score = Score.of(play(start(audience, seed), 1000))
        return score.rmse / Score.of(sweep_alone(audience, seed, 1000)).rmse, 1 - score.coverage

    hold(measure, over_the_sweep_alone=1, outside_the_interval=0.07)


@pytest.mark.slow
def test_a_huge_steady_group_is_averaged_over_all_that_was_heard():
    def measure(seed):
        rounds = play(start(steady(200_000, 1800, 2000, seed), seed), 2000)
        return misses(rounds)[1000:].mean()

    hold(measure, mean_error=0.006)


@pytest.mark.slow
def test_what_is_kept_of_the_newcomers_does_not_grow():
    simulation = start(steady(2000, 300, 2400))
    sizes = []
    for _ in range(6):
        play(simulation, 400)
        sizes.append(len(pickle.dumps(simulation.source)))
    assert simulation._poll.young
    assert max(sizes[3:]) < 1.25 * max(sizes[:3])
