"""The bank of filters, beside the textbook's IMM.

The two differ only in what they make of small counts, so with large ones they must agree.
"""

import numpy as np
import pytest

from source_agent.estimation.filters.adaptive.bank import Bank, Equation
from source_agent.estimation.filters.adaptive.motion import Motion

SWITCHING = np.array([[0.95, 0.04, 0.01], [0.1, 0.85, 0.05], [0.3, 0.2, 0.5]])
TRANSITIONS = np.array([[[1, 0], [0, 0]], [[1, 1], [0, 0.9]], [[1, 1], [0, 0.5]]], float)
NOISES = np.array([np.diag([1e4, 1]), np.diag([1e6, 1e6]), np.diag([1e9, 1e7])])
FORM, NOISE = np.array([1.0, 0.0]), 1e8


def textbook_step(chances, means, covariances, measurement):
    regimes = range(len(chances))
    predicted = [sum(SWITCHING[i, j] * chances[i] for i in regimes) for j in regimes]
    results = []
    for j in regimes:
        mixing = [SWITCHING[i, j] * chances[i] / predicted[j] for i in regimes]
        x = sum(mixing[i] * means[i] for i in regimes)
        p = sum(
            mixing[i] * (covariances[i] + np.outer(means[i] - x, means[i] - x)) for i in regimes
        )
        x, p = TRANSITIONS[j] @ x, TRANSITIONS[j] @ p @ TRANSITIONS[j].T + NOISES[j]
        innovation, s = measurement - FORM @ x, FORM @ p @ FORM + NOISE
        gain = p @ FORM / s
        likelihood = np.exp(-(innovation**2) / s / 2) / np.sqrt(2 * np.pi * s)
        results.append(
            (likelihood * predicted[j], x + gain * innovation, p - s * np.outer(gain, gain))
        )
    chances, means, covariances = map(np.array, zip(*results, strict=True))
    return chances / chances.sum(), means, covariances


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_with_large_counts_it_is_the_textbooks(seed):
    time = np.arange(150)
    truth = 5e3 * np.clip(time - 40, 0, 30) + 1e5 * (time > 110)
    bank = Bank(np.full(3, 1 / 3), np.zeros(2), np.array([1e8, 1e4]))
    textbook = bank.weights.copy(), bank.means.copy(), bank.covariances.copy()
    likeliest = set()
    for measurement in truth + np.random.default_rng(seed).normal(0, NOISE**0.5, len(time)):
        bank.predict(Motion(SWITCHING, TRANSITIONS, NOISES), np.ones(2))
        half = np.full(3, NOISE / 2)
        bank.correct(Equation(np.tile(FORM, (3, 1)), measurement, half, half))
        textbook = chances, means, covariances = textbook_step(*textbook, measurement)
        assert bank.weights == pytest.approx(chances, abs=1e-3)
        assert bank.means == pytest.approx(means, abs=1e-3 * NOISE**0.5)
        assert bank.covariances == pytest.approx(covariances, rel=5e-3, abs=1e-6 * NOISE)
        level = chances @ means[:, 0]
        variance = chances @ (covariances[:, 0, 0] + (means[:, 0] - level) ** 2)
        assert bank.moments(FORM) == pytest.approx((level, variance), rel=5e-3, abs=10)
        likeliest.add(chances.argmax())
    assert likeliest == {0, 1, 2}
