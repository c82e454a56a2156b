"""--total-budget, and groups that come and go while the source runs."""

import numpy as np
import pytest

from headcount.lab.audience import Audience
from protocol.codec import decode
from tests.simulated.runs import hold
from tests.source.core.channels import Channels, staying

TOTAL = 200
LINE_UPS = {
    "mostly empty": [5000, 2000, 800, 300, 100, 40, *[3] * 10, *[1] * 14, *[0] * 110],
    "all watched": [round(2000 / rank) for rank in range(1, 141)],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LINE_UPS)
def test_the_total_holds_and_every_still_group_settles(name):
    sizes = np.array(LINE_UPS[name])

    def measure(seed):
        run = Channels([staying(size) for size in sizes], seed, total_budget=TOTAL)
        run.run_until(300)
        error = np.max(abs(run.estimates() - sizes) / sizes.clip(1))
        return abs(run.rate(30, 300) / TOTAL - 1), run.busiest_second() / TOTAL, error

    hold(measure, rate_off_the_total=0.1, busiest_second=6, worst_error=0.06)


def test_small_groups_stay_exact_beside_large_ones_and_a_first_viewer_shows_at_once():
    audiences = [staying(20_000), staying(9000), staying(12), staying(1), staying(1, since=30.1)]
    run = Channels(audiences, total_budget=TOTAL)
    for second in range(20, 30):
        run.run_until(second)
        assert list(run.estimates()[2:].round()) == [12, 1, 0]
    assert run.rate(20, 29) == pytest.approx(TOTAL, rel=0.1)
    run.run_until(32.1)
    assert round(run.estimates()[4]) == 1


def test_a_group_keeps_to_its_own_budget_under_a_loose_total():
    run = Channels([staying(5000), staying(0)], budget=50, total_budget=10_000)
    run.run_until(40)
    assert run.rate(15, 40) == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (1, 1),
        pytest.param(1, 139, marks=pytest.mark.slow),
        pytest.param(70, 70, marks=pytest.mark.slow),
        pytest.param(1, 600, marks=pytest.mark.slow),
    ],
)
def test_the_whole_audience_changes_channel_at_once(before, after):
    def measure(seed):
        left = [staying(100_000 // before, until=25)] * before
        run = Channels(
            left + [staying(100_000 // after, since=25)] * after, seed, total_budget=TOTAL
        )
        run.run_until(70)
        error = abs(run.estimates().sum() / 100_000 - 1)
        return run.busiest_second() / TOTAL, run.rate(50, 70) / TOTAL, error

    hold(measure, busiest_second=6, rate_afterwards=1.25, error_of_the_sum=0.1)


def test_a_deserted_channel_is_soon_asked_whole_again():
    audience = Audience(np.r_[np.full(3000, -9.0), 90], np.r_[np.full(3000, 40.0), np.inf], np.inf)
    run = Channels([audience], total_budget=2)
    run.run_until(93)
    assert round(run.estimates()[0]) == 1


def test_groups_that_stay_keep_their_count_and_one_that_returns_is_no_replay():
    run = Channels([staying(5), staying(7), staying(9)], probability=1)
    run.run_until(10)
    first, second, third = run.groups
    run.source.count([third, first], 10)
    assert [snapshot.group for snapshot in run.source.snapshots()] == [third, first]
    assert list(run.estimates().round()) == [9, 5]
    run.source.count(run.groups, 10)
    polls = [decode(sent.data) for sent in run.source.advance(10.4) if sent.group == second]
    assert polls[0].round >= 10
