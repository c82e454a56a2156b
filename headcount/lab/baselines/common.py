"""What every baseline is given and returns, and the loop of those that poll."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from headcount.lab.audience import Audience, Counts, Floats

# Nonnenmacher and Biersack's α: the weight of the past in a moving average.
MEMORY = 0.8


@dataclass(frozen=True)
class Conditions:
    times: Floats  # of the polls, in order
    interval: float
    acks_per_second: float  # that reach the source
    round_trip: float
    poll_loss: float
    ack_loss: float


@dataclass(frozen=True)
class BaselineRun:
    """One entry a round. An estimate is NaN while unknown; `acks` are those that arrived."""

    estimates: Floats
    acks: Counts


def run_rounds(
    audience: Audience,
    conditions: Conditions,
    rng: np.random.Generator,
    poll: Callable[[int, float], tuple[float, int]],
) -> BaselineRun:
    """Call `poll(audible members, ACKs to aim for)`, which returns its estimate and its ACKs.

    The aim makes up for what earlier rounds left or overspent. A scheme that cannot get by on
    one round's allowance sits rounds out, and its estimate stands.
    """
    allowance = conditions.acks_per_second * conditions.interval
    delivery = (1 - conditions.poll_loss) * (1 - conditions.ack_loss)
    audible = rng.binomial(audience.size_at(conditions.times), delivery)
    estimates, acks = np.full(len(audible), np.nan), np.zeros(len(audible), np.int64)
    # An implosion is not paid back in full, or the scheme would be blind for long after it.
    limit, savings, estimate = 10 * max(allowance, 10), 0.0, np.nan
    for n, members in enumerate(audible.tolist()):
        aim = allowance + savings / 10
        if aim >= 1 or savings >= 0:
            estimate, acks[n] = poll(members, max(aim, 1))
        savings = min(max(savings + allowance - int(acks[n]), -limit), limit)
        estimates[n] = estimate
    return BaselineRun(estimates, acks)


def smooth(average: float, value: float) -> float:
    return value if np.isnan(average) else MEMORY * average + (1 - MEMORY) * value
