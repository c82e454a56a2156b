"""Each model's own opinion, against the equations that its file opens with."""

import numpy as np
import pytest

from source_agent.estimation import tuning
from source_agent.estimation.evidence.links import MissRate
from source_agent.estimation.evidence.observation import Mode
from source_agent.estimation.models.presence.silent import Exit, beliefs_after
from tests.source.estimation.by_hand import Sweep


def errors(sweep, rounds, joins=0.0, stay=np.inf, loss=0.0):
    """Each model's errors, and the variances that it gave. NaN where it had no opinion."""
    rows = []
    for _ in range(rounds):
        sweep.churn(joins, stay)
        sweep.round(loss=loss)
        opinions = sweep.explanation.opinions
        rows.append(
            [(it.mean - sweep.size, it.variance) if it else (np.nan,) * 2 for it in opinions]
        )
    return np.array(rows).transpose(1, 2, 0)


def rmse(errors):
    return np.mean(errors**2) ** 0.5


def test_the_modes_follow_what_is_asked_and_heard():
    empty = Sweep(0, lap=64)
    assert (empty.round(), empty.explanation.mode)[1] is Mode.PROBING
    assert empty.census.members() == pytest.approx((0, 0, 1.96 * (65 * 64) ** 0.5))
    for lap, mode, models in (1, Mode.WHOLE, ["presence"]), (4, Mode.SAMPLED, ["level"]):
        sweep = Sweep(40, lap)
        sweep.run(20)
        assert sweep.explanation.mode is mode
        assert [name for name, it in sweep.explanation.opinions._asdict().items() if it] == models


def test_the_level_starts_from_the_count_over_p():
    sweep = Sweep(1600, lap=16)
    sweep.round()
    heard = np.count_nonzero(sweep.phases < sweep.census.wanted().last.width)
    assert sweep.explanation.opinions.level.mean == pytest.approx(16 * heard, rel=0.01)


def test_the_level_is_unbiased_under_loss_and_says_how_much_of_its_error_that_causes():
    sweep = Sweep(800, lap=8)
    (error, variance), _, _ = errors(sweep, 800, loss=0.2)[:, :, 200:]
    assert abs(error.mean()) < 4
    assert rmse(error) ** 2 < variance.mean()
    assert sweep.explanation.opinions.level.loss == pytest.approx(800 * 0.2 / 0.8, rel=0.3)


def test_presence_is_rid_of_the_noise_of_lost_packets():
    (level, _), (presence, _), _ = errors(Sweep(800, lap=8), 300, loss=0.1)[:, :, 150:]
    assert rmse(presence) < 0.5 < 3 < rmse(level)


def test_the_cohorts_are_rid_of_the_error_of_who_has_joined():
    sweep = Sweep(1600, lap=16, young=True)
    (level, _), _, (cohorts, variance) = errors(sweep, 900, joins=2, stay=800)[:, :, 200:]
    assert rmse(cohorts) < 0.85 * rmse(level)
    # What is left is who has gone since being heard: the leavers of half a lap.
    assert sweep.explanation.opinions.cohorts.leavers == pytest.approx(2 * 16 / 2, rel=0.25)
    assert 0.5 < rmse(cohorts) ** 2 / variance.mean() < 1.3


def test_the_cohorts_have_no_opinion_without_a_young_slice_or_without_joins():
    for young, joins in (False, 2), (True, 0):
        assert np.isnan(errors(Sweep(400, lap=8, young=young), 60, joins, 200)[2]).all()


@pytest.mark.parametrize("misses", [1, 2, 5])
def test_a_belief_is_bayess_rule(misses):
    m, h = 0.1, 0.003
    stayed = ((1 - h) * m) ** misses
    left = sum(((1 - h) * m) ** turn * h for turn in range(misses))
    belief, cautious = beliefs_after(misses, MissRate(m * 1e9, 1e9), h, h / 10)
    assert belief == pytest.approx(stayed / (stayed + left))
    assert cautious > belief


def test_in_a_mass_exit_the_share_that_went_takes_the_place_of_the_hazard():
    rate, half = MissRate(1e8, 1e9), Exit(1, 0.5, held=False, one_off=True)
    assert beliefs_after(1, rate, 0, 0, half)[0] == pytest.approx(0.05 / 0.55, rel=1e-4)


def test_a_whole_group_keeps_its_silent_members_until_loss_no_longer_explains_them():
    sweep = Sweep(40)
    sweep.run(200, loss=0.05)
    counts = []
    for _ in range(8):
        sweep.round(silent=[3], loss=0.05)
        counts.append(sweep.census.members().estimate)
    assert counts[:4] == [40] * 4
    assert (counts[-1], sweep.named()) == (39, {3})


@pytest.mark.parametrize("clean_rounds", [0, 50])
def test_heavy_loss_that_first_looks_like_an_exit_is_learned(clean_rounds):
    sweep = Sweep(400)
    sweep.run(clean_rounds)
    verdicts = sweep.run(40, loss=0.3)
    assert any(it.together for it in verdicts[:3]) >= bool(clean_rounds)
    assert not any(it.together for it in verdicts[10:])
    assert sweep.census.delivery.measured == pytest.approx(0.7, abs=0.02)
    assert sweep.census.members().estimate == pytest.approx(400, abs=1)


def test_those_who_fell_silent_together_are_named_only_once_a_few_rounds_have_decided():
    sweep = Sweep(40)
    sweep.run(20)
    for _ in range(tuning.LONGEST_BURST):
        sweep.round(silent=range(25))
        assert (sweep.census.members(), sweep.named()) == (
            (15, pytest.approx(15, abs=0.1), 40),
            set(),
        )
    sweep.round(silent=range(25))
    assert (round(sweep.census.members().high), sweep.named()) == (15, set(range(25)))
