"""From opinions to the count."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from source_agent.estimation import tuning
from source_agent.estimation.combine import Opinions, combine
from source_agent.estimation.models.interface import Opinion

sizes = st.floats(0, 1e7)
opinions = st.none() | st.builds(
    lambda mean, own, shared, odds: Opinion(mean, own + shared, shared, shared, log_odds=odds),
    *(sizes, sizes, sizes, st.floats(-1e4, 12)),
)


def test_no_opinion_is_no_count_and_one_is_the_count():
    assert combine(Opinions()) is None
    for name in "level", "presence":
        members, weights = combine(Opinions(**{name: Opinion(100, 4)}))
        assert members == pytest.approx((100, 96.08, 103.92))
        assert getattr(weights, name) == 1


@given(opinions, opinions, opinions)
def test_the_count_is_the_weighted_mean_inside_its_interval(level, presence, cohorts):
    if combined := combine(given_ := Opinions(level, presence, cohorts)):
        (estimate, low, high), weights = combined
        assert 0 <= low <= estimate <= high < np.inf
        assert min(weights) >= 0
        assert sum(weights) == pytest.approx(1)
        means = [it.mean if it else 0 for it in given_]
        assert estimate == pytest.approx(np.dot(weights, means), abs=1e-6)


def test_presence_prevails_while_loss_explains_the_difference_and_not_after():
    def weight(apart):
        level = Opinion(1000 + apart, 150, loss=100)
        return combine(Opinions(level, Opinion(1000, 1, apart=100, log_odds=8)))[1].presence

    assert weight(20) > 0.99
    assert weight(40) == pytest.approx(0.5, abs=0.01)
    assert weight(60) < 0.01


def test_an_error_that_two_models_share_is_not_averaged_away():
    shared, level_own, cohorts_own = 100, 30, 10
    rng = np.random.default_rng(1)
    errors = rng.normal(0, np.sqrt([shared, level_own, cohorts_own]), (2000, 3))
    level_variance, cohorts_variance = tuning.LEVEL_CAUTION * (shared + level_own), 110
    results = [
        combine(
            Opinions(
                level=Opinion(1000 + both + first, level_variance),
                cohorts=Opinion(1000 + both + second, cohorts_variance, leavers=shared),
            )
        )
        for both, first, second in errors
    ]
    estimates, lows, highs = np.array([members for members, _ in results]).T
    assert results[0][1].cohorts == pytest.approx(level_own / (level_own + cohorts_own))
    assert np.mean((lows < 1000) & (highs > 1000)) > 0.95
    # Inverse-variance weights would claim this variance, which is less than the shared error.
    assert 1 / (1 / level_variance + 1 / cohorts_variance) < 0.75 * np.var(estimates)


def test_the_interval_has_room_for_other_readings_and_the_count_keeps_its_limits():
    members, _ = combine(Opinions(Opinion(100, 0, readings=(20, 130))), limits=(0, 90))
    assert members == (90, 20, 130)
    assert combine(Opinions(Opinion(100, 0, unseen=7)))[0] == (100, 100, 107)


def test_presence_that_cannot_tell_the_lost_from_leavers_has_less_say():
    def weight(own):
        presence = Opinion(1000, 1 + own, loss=own, apart=100)
        return combine(Opinions(Opinion(1000, 150, loss=100), presence))[1].presence

    assert weight(0) == 1
    assert weight(600) < 0.1 < 0.49 < weight(150) < 0.51 < 0.99 < weight(10)
