"""The default estimator beside the classical filters, when those are tuned with hindsight."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.measures import Figure
from headcount.lab.audience import Audience
from headcount.lab.results import WARM_UP, Floats, Score
from source_agent.estimation.filters.first_order import best_coefficients
from tests.simulated.runs import following, play, start, steady

HOUR, DAY = 3600, 86_400
ROUNDS = 2 * HOUR
DRAWS = 10


def _rolling_restart() -> Audience:
    restarts = np.linspace(HOUR, HOUR + 600, 10_000)
    joins = np.concatenate([np.full(10_000, -DAY), restarts + 3])
    return Audience(joins, np.concatenate([restarts, np.full(10_000, np.inf)]), ROUNDS)


def _curve(lifetime: float, sizes: dict[int, int]) -> Callable[[], Audience]:
    return lambda: following(sizes | {ROUNDS: [*sizes.values()][-1]}, lifetime)


AUDIENCES = {
    "1,000 servers, a day each": lambda: steady(1000, DAY, ROUNDS),
    "1,000 viewers, 30 min each": lambda: steady(1000, 1800, ROUNDS),
    "10,000 viewers, 30 min each": lambda: steady(10_000, 1800, ROUNDS),
    "a show, 2,000 to 20,000": _curve(1800, {0: 2000, 2400: 20_000, 5400: 18_000, 6000: 3000}),
    "a crowd, 1,000 to 10,000": _curve(1800, {0: 1000, 3000: 1000, 3060: 10_000}),
    "a fifth of 5,000 servers fail": _curve(DAY, {0: 5000, 3000: 5000, 3001: 4000}),
    "10,000 viewers, 2 min each": lambda: steady(10_000, 120, ROUNDS),
    "200,000 viewers, 30 min each": lambda: steady(200_000, 1800, ROUNDS),
    "10,000 servers restart in 10 min": _rolling_restart,
}


def _best_rival(truth: Floats, p: float) -> float:
    """The least RMSE of the moving average for any α, and of the optimal filter for any μ.

    Both are N̂ − ρ ← A(N̂ − ρ) + B(Y − pρ), on independent draws, and are told the true mean ρ.
    """
    fades = np.geomspace(1e-7, 1, 60)
    averages = [(1 - fade, fade / p) for fade in fades]
    optimal = [best_coefficients(np.ones(1), np.exp([-fade]), p)[:2] for fade in fades]
    keep, gain = np.array(averages + optimal).T[:, :, None]

    mean, rng = truth.mean(), np.random.default_rng(1)
    excess = rng.binomial(truth.astype(int), p, (DRAWS, len(truth))).T - p * mean
    deviation = np.zeros((len(keep), DRAWS))
    deviation[: len(averages)] = excess[0] / p
    squares = []
    for size, counts in zip(truth, excess, strict=True):
        deviation = keep * deviation + gain * counts
        squares.append(np.mean((mean + deviation - size) ** 2, axis=1))
    return float(np.mean(squares[int(WARM_UP * len(truth)) :], axis=0).min() ** 0.5)


def run() -> Iterator[Figure]:
    """Two hours of each audience, with p pinned to draw 100 ACKs a second on average."""
    for name, make in AUDIENCES.items():
        audience = make()
        p = 100 / audience.size_at(np.arange(ROUNDS)).mean()
        rounds = play(start(audience, probability=p), ROUNDS)
        score = Score.of(rounds)
        rival = _best_rival(rounds.members, rounds.acks.sum() / rounds.members.sum())
        yield Figure(f"{name}: RMSE", score.rmse, "members")
        yield Figure(f"{name}: over the best rival's", score.rmse / rival, "times")
        yield Figure(f"{name}: coverage", 100 * score.coverage, "%")
