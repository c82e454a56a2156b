import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from headcount.lab.audience import Audience
from protocol.errors import SetupError


def rng():
    return np.random.default_rng(1)


def test_a_member_is_present_from_its_join_until_just_before_its_leave():
    audience = Audience(np.array([2.0, -1.0, 2.0]), np.array([3.0, 2.0, np.inf]), 3)
    assert audience.size_at([-2, -1, 1.9, 2, 3, 99]).tolist() == [0, 1, 1, 2, 1, 1]


@pytest.mark.parametrize("members", [0, 1, 10_000_000])
def test_a_still_group_holds(members):
    assert Audience.still(members).size_at([0, 1e9]).tolist() == [members, members]


def test_a_steady_group_is_stationary_from_the_start():
    audience = Audience.steady(20_000, 100, 500, rng())
    for time in (0, 50, 500):
        present = (audience.joins <= time) & (time < audience.leaves)
        assert present.sum() == pytest.approx(20_000, rel=0.03)
        assert (time - audience.joins[present]).mean() == pytest.approx(100, rel=0.03)


@given(
    st.lists(st.integers(0, 300), min_size=1, max_size=12),
    st.sampled_from([None, 3.0, 500.0]),
    st.sampled_from([None, 25.0, 200.0]),
)
def test_the_size_follows_the_curve_and_holds_after_it(counts, lifetime, duration):
    times = 10.0 * np.arange(len(counts))
    audience = Audience.following(times, counts, lifetime, rng(), duration)
    probes = rng().uniform(0, audience.duration, 200)
    assert (audience.size_at(probes) == np.interp(probes, times, counts).round()).all()
    assert (audience.joins <= audience.leaves).all()


@pytest.mark.parametrize("counts", [[5000, 5000], [6000, 4000], [4000, 6000]])
def test_members_leave_at_the_rate_that_the_lifetime_asks_for(counts):
    audience = Audience.following([0, 1000], counts, 500, rng())
    assert np.isfinite(audience.leaves).sum() == pytest.approx(5000 * 1000 / 500, rel=0.03)


def test_without_a_lifetime_only_the_curve_moves_members_and_leavers_are_random():
    audience = Audience.following([0, 10, 20], [2000, 4000, 2000], None, rng())
    assert len(audience.joins) == 4000
    assert np.isfinite(audience.leaves[audience.joins < 0]).mean() == pytest.approx(0.5, abs=0.04)


def test_too_many_stays_are_refused_with_a_cure():
    with pytest.raises(SetupError, match="shorter --duration"):
        Audience.steady(1_000_000, 1, 3600, rng())
    with pytest.raises(SetupError, match="longer --lifetime"):
        Audience.following([0, 3600], [1e6, 1e6], 1, rng())
    with pytest.raises(SetupError, match="0 to 10,000,000"):
        Audience.still(10_000_001)
