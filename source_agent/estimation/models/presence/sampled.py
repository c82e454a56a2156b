"""Takes the luck of lost packets out of the count of a sampled group.

The filters divide the last lap's count by the delivery ratio, and so carry the luck of who was
lost. Presence knows who was silent, and gives that lap's members far more exactly. But it lags, and
is misled while the rate of leaving changes. So the filters' trend brings it up to date, and it is
trusted only while joins and leaves are in balance, and loss can explain how the two differ.
"""

import math
from typing import NamedTuple

from source_agent.estimation.evidence.observation import Estimate
from source_agent.estimation.filters.interface import Lap

MOST_TURNOVER = 0.25
"""If a larger share leaves in a lap, who was there two laps ago says little."""
TRUST, QUIET_TRUST = 4.0, 12.0
"""The log odds that presence is right: in a busy group, and in one where next to nobody moves."""
TREND_NOISE = 2.0
HEAVY_LOSS = 0.15
CAUTION = 1.6


class LastLap(NamedTuple):
    """The last lap, by presence."""

    members: float
    joins: float
    leaves: float
    loss: float
    """The share of answers that go missing."""


def refine(filtered: Estimate, lap: Lap, tally: LastLap, drift: float) -> tuple[Estimate, float]:
    """`drift` is how far the level has moved since `lap` was worked out.

    Also returns how far presence was trusted, from 0 to 1.
    """
    luck = tally.members * tally.loss / (1 - tally.loss)
    if luck < 1e-3 or tally.leaves > MOST_TURNOVER * tally.members:
        return filtered, 0.0
    # Heavy loss can look like a jump for a few rounds, of which the filters are then unsure.
    noise = luck + max(0.0, filtered.variance - 3 * luck) * min(1.0, tally.loss / HEAVY_LOSS) ** 2
    changes = tally.joins + tally.leaves
    replaced = tally.leaves / tally.members / 2
    trend = lap.now + drift - lap.mean + replaced * (lap.mean - tally.members)
    # The trend has the luck of loss in it too, and cannot exceed the comings and goings.
    kept = trend**3 / (trend**2 + TREND_NOISE * noise)
    kept = max(-changes, min(changes, kept))
    mean = tally.members + kept
    variance = CAUTION * changes * (0.5 + tally.loss) + (0.015 * changes) ** 2
    variance += min((trend - kept) ** 2, changes**2)

    prior = TRUST + (QUIET_TRUST - TRUST) * luck / (luck + changes**2)
    prior -= (tally.joins - tally.leaves) ** 2 / (1.5 * changes + (0.05 * changes) ** 2 + 4) / 2
    prior -= min(trend**2, changes**2) / (2 * noise - luck)
    apart = filtered.mean - mean
    doubt = 1 / (1 + math.exp(prior - apart**2 / (2 * noise + 0.4)))
    variance = (1 - doubt) * (min(variance, filtered.variance) + doubt * apart**2)
    return Estimate(mean + doubt * apart, variance + doubt * filtered.variance), 1 - doubt
