"""Schaefer's examples, and his bounding theorem."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from source_agent.estimation.evidence.schaefer import WORST_VARIANCE, Schaefer

batches = st.integers(1, 200).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


@given(st.lists(batches, min_size=1, max_size=30))
def test_example_i_the_widest_prior_gives_the_sample_mean(trials):
    # At the widest prior itself a trial has no variance left, so this is the limit toward it.
    share = Schaefer(mean=0.5, variance=WORST_VARIANCE - 1e-9)
    for successes, count in trials:
        share.correct(successes, count, trial_variance=1e-9)
    successes, count = np.sum(trials, axis=0)
    assert share.mean == pytest.approx(successes / count, abs=1e-5)


@given(st.lists(st.booleans(), min_size=1, max_size=50), st.floats(0.001, 0.2))
def test_example_i_has_his_closed_form(outcomes, prior_variance):
    spread = 0.3 * (1 - 0.3)
    share = Schaefer(0.3, prior_variance)
    for outcome in outcomes:
        share.correct(outcome, 1, spread - prior_variance)
    divisor = spread + (len(outcomes) - 1) * prior_variance
    assert share.variance == pytest.approx((spread - prior_variance) * prior_variance / divisor)
    weighted = 0.3 * (spread - prior_variance) + sum(outcomes) * prior_variance
    assert share.mean == pytest.approx(weighted / divisor)


def test_example_ii_multinomial_shares_add_up_to_one():
    rng, truth = np.random.default_rng(1), [0.6, 0.25, 0.1, 0.05]
    shares = [Schaefer(mean=0.25) for _ in truth]
    for trials in rng.integers(0, 100, 300):
        for share, count in zip(shares, rng.multinomial(trials, truth), strict=True):
            share.correct(count, trials, WORST_VARIANCE)
        assert sum(share.mean for share in shares) == pytest.approx(1)
    assert [share.mean for share in shares] == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    ("assumed_drift", "bounded"), [(1e-4, True), (1e-2, True), (1e-7, False)], ids=str
)
def test_pessimistic_variances_bound_the_true_error(assumed_drift, bounded):
    rng, runs = np.random.default_rng(1), 2000
    truth, shares = rng.uniform(0.15, 0.35, runs), [Schaefer(mean=0.5) for _ in range(runs)]
    held = []
    for trials in rng.integers(1, 60, 50):
        truth = (truth + rng.normal(0, 0.008, runs)).clip(0, 1)
        for share, successes in zip(shares, rng.binomial(trials, truth), strict=True):
            share.predict(assumed_drift)
            share.correct(successes, trials, WORST_VARIANCE)
        error = np.mean(([share.mean for share in shares] - truth) ** 2)
        held.append(error <= shares[0].variance)
    assert all(held) == bounded
