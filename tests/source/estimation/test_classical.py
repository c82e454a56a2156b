"""The filters of Alouf, Altman, Barakat and Nain, against their theory."""

import math

import numpy as np
import pytest

from protocol.sampling import Slice, width_for
from source_agent.estimation.evidence.ages import AgeProfile
from source_agent.estimation.evidence.ledger import Ledger
from source_agent.estimation.evidence.observation import Observation, compare
from source_agent.estimation.evidence.sample import Answers, Sample
from source_agent.estimation.filters.ewma import Ewma
from source_agent.estimation.filters.first_order import FirstOrder, best_coefficients
from source_agent.estimation.filters.kalman import Kalman
from source_agent.estimation.filters.lifetime_classes import fit_classes

GAIN, ERROR = 0.43609909, 0.43173810
"""K, and the error's variance over ρ, at p = 0.01 and μS = 1/600."""
ZAPPING = ((300.0, 5.0), (700.0, 200.0))


def observation(p, ages):
    asked = Slice(0, 0, width_for(p))
    answers = Answers(asked, np.arange(len(ages)), np.asarray(ages, float))
    sample, recall = Sample(0.0, 0.0, answers, answers, {}, 0), Ledger().recall(asked)
    return Observation(sample, recall, *compare(sample, recall))


def errors_on(estimator, classes, p, rounds=20_000):
    """Its errors on a sum of M/M/∞ groups, one for each (size, lifetime), after a warm-up."""
    rng = np.random.default_rng(1)
    means, lifetimes = np.array(classes).T
    decays, sizes, errors = np.exp(-1 / lifetimes), rng.poisson(means), []
    for _ in range(rounds):
        sizes = rng.binomial(sizes, decays) + rng.poisson(means * (1 - decays))
        ages = rng.exponential(lifetimes.repeat(rng.binomial(sizes, p)))
        estimator.predict(1.0)
        estimator.correct(observation(p, ages))
        errors.append(estimator.estimate().mean - sizes.sum())
    return np.array(errors[rounds // 10 :])


def test_kalman_has_the_check_values():
    kalman = Kalman(mean_size=1000, mean_lifetime=600)
    for _ in range(3000):
        kalman.predict(1.0)
        kalman.correct(observation(0.01, [1] * 10))
    assert kalman.gain == pytest.approx(GAIN, abs=1e-8)
    assert kalman.estimate().variance / 1000 == pytest.approx(ERROR, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("given", [(1000, 30), (None, None)], ids=["given", "learned"])
def test_kalman_is_unbiased_with_the_variance_of_theory(given):
    p, decay = 0.1, math.exp(-1 / 30)
    q = 1 - decay**2
    gain = (math.sqrt(q * (1 - decay**2 * (1 - 2 * p) ** 2)) - q) / (2 * decay**2 * p * (1 - p))
    theory = 1000 * gain * (1 - p)

    errors = errors_on(Kalman(*given), [(1000, 30)], p)
    print(f"\nbias {errors.mean():.2f}, variance {errors.var() / theory:.3f} of theory")
    assert abs(errors.mean()) < 0.1 * math.sqrt(theory)
    assert errors.var() == pytest.approx(theory, rel=0.1)


@pytest.mark.parametrize(("p", "lifetime"), [(1.0, 600), (0.5, 1e15), (1e-9, 1e-3)])
def test_kalman_survives_where_the_closed_form_does_not(p, lifetime):
    kalman = Kalman(mean_size=40, mean_lifetime=lifetime)
    for _ in range(100):
        kalman.predict(1.0)
        kalman.correct(observation(p, [1] * round(40 * p)))
    assert kalman.estimate().mean == pytest.approx(40)
    assert 0 <= kalman.estimate().variance <= 40


def test_first_order_with_one_class_is_kalman():
    decay = math.exp(-1 / 600)
    keep, gain, error = best_coefficients(np.ones(1), np.array([decay]), 0.01)
    assert (keep, gain, error) == pytest.approx((decay * (1 - GAIN * 0.01), GAIN, ERROR), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("classes", [ZAPPING, ()], ids=["given", "fitted"])
def test_first_order_has_the_error_of_theory_on_mixed_lifetimes(classes):
    sizes, lifetimes = np.array(ZAPPING).T
    theory = 1000 * best_coefficients(sizes / 1000, np.exp(-1 / lifetimes), 0.3).error
    errors = errors_on(FirstOrder(classes, interval=1.0), ZAPPING, 0.3, rounds=10_000)
    assert np.mean(errors**2) == pytest.approx(theory, rel=0.1)
    assert np.mean(errors**2) < np.mean(errors_on(Kalman(None, None), ZAPPING, 0.3, 10_000) ** 2)


def test_the_fit_finds_the_classes_in_the_ages():
    profile = AgeProfile(memory=math.inf)
    ages = np.random.default_rng(1).exponential(np.repeat([5.0, 200.0], [30_000, 70_000]))
    profile.correct(ages, 0.1)
    shares, lifetimes = fit_classes(profile)
    assert shares[lifetimes < 20].sum() == pytest.approx(0.3, abs=0.02)
    assert shares @ lifetimes == pytest.approx(ages.mean(), rel=0.01)


def test_ewma_is_equation_3():
    ewma = Ewma(smoothing=0.9)
    for count in (10, 20, 0):
        ewma.correct(observation(0.125, [1] * count))
    assert ewma.estimate().mean == pytest.approx(0.9 * (0.9 * 80 + 0.1 * 160))
