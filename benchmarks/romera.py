"""Table 2 of Romera (2001), with the regulator and the split noise that the source uses.

Her system is x ← Fx + u + w, seen as y = Hx + v, where w is standard normal and v is the log of a
χ² variable. A step costs Ax² + Tu². The filters assume the variances Q and R.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.measures import Figure
from source_agent.core.budget import regulator_gain
from source_agent.estimation.filters.asymmetric import SplitNoise

F, H, Q = 0.99, 1.1, 1.5
STANDARD = SplitNoise(shortfall=4, excess=4, damping=0)
LEARNED = SplitNoise(shortfall=4.94, excess=1.5, damping=0.25)
FIXED = replace(LEARNED, damping=0)
DESIGNS = (1, 0.1), (1, 0.5), (1, 0.9), (1.5, 0.1)
HORIZONS = 20, 50, 100, 500
REPLICATES = 500


def _mean_cost(first_noise: SplitNoise, a: float, t: float, horizon: int) -> float:
    rng, gains, cost = np.random.default_rng(1), regulator_gain(a, t, F, horizon), 0.0
    for _ in range(REPLICATES):
        noise, x, mean, variance = replace(first_noise), rng.normal(), 0.0, 1.0
        shocks, errors = rng.normal(size=horizon), np.log(rng.chisquare(1, horizon))
        for steer, w, v in zip(gains, shocks.tolist(), errors.tolist(), strict=True):
            error = H * (x - mean) + v
            gain = variance * H / (H**2 * variance + noise.variance(error))
            noise.learn(error)
            mean += gain * error
            u = steer * mean
            cost += a * x**2 + t * u**2
            x, mean, variance = F * x + u + w, F * mean + u, F**2 * variance * (1 - gain * H) + Q
        cost += a * x**2
    return cost / REPLICATES


def run() -> Iterator[Figure]:
    """The cost that the asymmetric filter saves. The paper has 32 to 40%."""
    for a, t in DESIGNS:
        for horizon in HORIZONS:
            standard = _mean_cost(STANDARD, a, t, horizon)
            for name, noise in ("learned", LEARNED), ("fixed", FIXED):
                saved = 100 * (1 - _mean_cost(noise, a, t, horizon) / standard)
                yield Figure(f"A = {a}, T = {t}, horizon {horizon}: variances {name}", saved, "%")
