import numpy as np
import pytest

from headcount.lab.audience import Audience
from headcount.lab.baselines import BASELINES, Conditions

POLLING = [name for name in BASELINES if "RTCP" not in name]


def run(name, audience, rounds=400, rate=100.0, interval=1.0, loss=0.0, seed=1):
    conditions = Conditions(interval * np.arange(rounds), interval, rate, 0.02, loss, loss)
    return BASELINES[name](audience, conditions, np.random.default_rng(seed))


def curve(times, counts):
    return Audience.following(times, counts, None, np.random.default_rng(0))


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize(("rate", "interval"), [(100, 1), (100, 0.25), (20, 5)])
def test_each_finds_a_still_group_at_the_given_cost(name, rate, interval):
    result = run(name, Audience.still(2000), rate=rate, interval=interval)
    assert result.acks.mean() / interval == pytest.approx(rate, rel=0.08)
    assert result.estimates[200:].mean() == pytest.approx(2000, rel=0.2)


@pytest.mark.parametrize("name", POLLING)
def test_less_than_an_ack_a_round_is_saved_up(name):
    result = run(name, Audience.still(500), rounds=3000, rate=0.2)
    assert result.acks.mean() == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("members", [0, 1])
def test_the_smallest_groups(name, members):
    result = run(name, Audience.still(members), rounds=60)
    assert result.estimates[20:] == pytest.approx(members, abs=0.4)
    assert result.acks.any() == bool(members)


@pytest.mark.parametrize("name", POLLING)
def test_ten_million_members_cause_no_implosion(name):
    result = run(name, Audience.still(10_000_000))
    assert result.acks.max() < 2000
    # Sixteen bits of key cannot tell larger groups apart.
    expected = np.exp(15.25 / 1.4) if name == "Bolot-Turletti-Wakeman" else 1e7
    assert result.estimates[50:].mean() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("name", POLLING)
def test_loss_reads_as_fewer_members(name):
    clean, lossy = (run(name, Audience.still(3000), loss=loss).estimates[50:] for loss in (0, 0.2))
    assert lossy.mean() / clean.mean() == pytest.approx(0.64, abs=0.04)


def test_a_binomial_round_has_its_theoretical_error():
    estimates = run("Friedman-Towsley", Audience.still(10_000), rounds=2000).estimates[20:]
    assert estimates.std() == pytest.approx(10_000 * np.sqrt(0.99 / 100), rel=0.1)


def test_rtcp_learns_one_member_a_report():
    result = run("RTCP", Audience.still(200_000), rounds=100)
    assert result.estimates[-1] == result.acks.sum() == pytest.approx(10_000, rel=0.05)


def test_rtcp_reports_every_five_seconds_at_most():
    result = run("RTCP", Audience.still(100))
    assert result.acks.mean() == pytest.approx(100 / 5, rel=0.03)
    assert (result.estimates[10:] == 100).all()


def test_rtcp_forgets_at_a_bye_or_else_after_five_intervals():
    audience = curve([0, 100, 100, 200], [40, 40, 25, 25])
    assert run("RTCP", audience).estimates[[98, 101]].tolist() == [40, 25]
    assert run("RTCP without BYE", audience).estimates[[117, 131]].tolist() == [40, 25]


@pytest.mark.parametrize("counts", [[500, 500, 20_000], [20_000, 20_000, 500]])
def test_reconsideration_holds_back_a_crowd_and_its_byes(counts):
    assert run("RTCP", curve([0, 50, 50.5], counts), rounds=150).acks.max() < 1000


@pytest.mark.parametrize("name", BASELINES)
def test_the_same_seed_gives_the_same_run(name):
    audience = Audience.steady(800, 60, 50, np.random.default_rng(0))
    one, again, other = (run(name, audience, rounds=50, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one.estimates, again.estimates)
    assert one.acks.tolist() == again.acks.tolist() != other.acks.tolist()
