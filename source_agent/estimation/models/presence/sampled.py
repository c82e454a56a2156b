"""The count of a sampled group, without the noise of which packets were lost.

The level divides the last lap's count by the delivery ratio, and so carries that noise. Presence
knows who was silent, and gives that lap's members far more exactly. But it lags, and is misled
while the rate of leaving changes. So the level's trend brings it up to date, and the odds on it are
high only while joins and leaves are in balance.
"""

from typing import NamedTuple

from source_agent.estimation import tuning
from source_agent.estimation.filters.interface import Lap
from source_agent.estimation.models.interface import Opinion


class LastLap(NamedTuple):
    members: float
    variance: float
    loss: float
    """The part of the variance that is from telling the lost from those who left."""
    heard: int
    joins: float
    leaves: float
    unseen: float = 0.0


def sampled_opinion(
    last: LastLap, level: Lap, level_variance: float, delivery: float, dispersion: float
) -> Opinion | None:
    members, variance, loss, heard, joins, leaves, unseen = last
    noise = dispersion * members * (1 - delivery) / delivery
    if noise < 1e-3 or leaves > tuning.MOST_TURNOVER * members:
        return None
    # Each who was lost counts for less by its chance of having left, and they are lost together.
    unheard = members * (1 - delivery)
    together = (dispersion - 1) * unheard * (leaves / (leaves + unheard)) ** 2
    variance, loss = variance + together, loss + together
    heavy = min(1.0, (1 - delivery) / tuning.HEAVY_LOSS) ** 2
    apart = noise + heavy * max(0.0, level_variance - tuning.STEADY_VARIANCE * noise)
    changes = joins + leaves
    trend = level.now - level.mean + leaves / members / 2 * (level.mean - members)
    # The trend has the noise of loss in it too, and cannot exceed the comings and goings.
    kept = trend**3 / (trend**2 + 2 * apart)
    kept = max(-changes, min(changes, kept))
    variance += tuning.PRESENCE_CAUTION * changes / 2
    # If far more are thought to leave than are seen to join, the hazard may be out of date.
    variance += max(0.0, max(0.0, leaves - joins) ** 2 - changes)
    variance += (tuning.TURNOVER_ERROR * changes) ** 2 + min((trend - kept) ** 2, changes**2)

    quiet = noise / (noise + changes**2)
    log_odds = tuning.BUSY_LOG_ODDS + (tuning.QUIET_LOG_ODDS - tuning.BUSY_LOG_ODDS) * quiet
    imbalance = tuning.PRESENCE_CAUTION * changes + (tuning.BALANCE_ERROR * changes) ** 2
    log_odds -= (joins - leaves) ** 2 / (imbalance + tuning.LEAST_IMBALANCE) / 2
    log_odds -= min(trend**2, changes**2) / (2 * apart - noise)
    lost = members - heard / delivery
    return Opinion(
        members + kept, variance, loss, lost=lost, unseen=unseen, apart=apart, log_odds=log_odds
    )
