"""From the models' opinions to the count and its interval. It is a pure function.

The models read the same ACKs, so their errors are correlated, and weights of 1/variance would count
the shared error twice. Two rules take their place.

Presence against the level. If its assumptions hold, presence is the level less the noise of lost
packets, so that noise alone sets them apart. Bayes's rule on their difference gives the chance
that they do hold. That is presence's weight, which shrinks as its own error in telling the lost
from those who left nears the level's whole error. The variance is that of the mixture.

Cohorts against that. Both have the error of who has left unseen, and what remains of the loss. No
weight changes those parts, so only the rest of each variance decides, inversely.
"""

import math
from typing import NamedTuple

from source_agent.estimation import tuning
from source_agent.estimation.members import Members
from source_agent.estimation.models.interface import Opinion


class Opinions(NamedTuple):
    level: Opinion | None = None
    presence: Opinion | None = None
    cohorts: Opinion | None = None


class Weights(NamedTuple):
    """Each model's part in the count. They add up to 1."""

    level: float = 0.0
    presence: float = 0.0
    cohorts: float = 0.0


def combine(
    opinions: Opinions, limits: tuple[float, float] = (0.0, math.inf)
) -> tuple[Members, Weights] | None:
    """None if no model has an opinion. `limits` are the least and the most that the count is."""
    level, presence, cohorts = opinions
    if not (first := level or presence):
        return None
    mean, variance = first.mean, first.variance
    trust, weight = 0.0 if level else 1.0, 0.0
    if level and presence:
        mean, variance, trust = _with_presence(level, presence)
    if level and cohorts:
        lost, loss = (trust * presence.lost, trust * presence.loss) if presence else (0.0, 0.0)
        loss += (1 - trust) * level.loss
        mean, variance, weight = _with_cohorts(mean, variance, cohorts, lost, loss)
    members = Members.around(min(limits[1], max(limits[0], mean)), variance)
    unseen = (1 - trust) * first.unseen + (trust * presence.unseen if presence else 0.0)
    members = members.allowing(members.low, members.high + unseen)
    if first.readings:
        members = members.allowing(min(first.readings), max(first.readings))
    return members, Weights((1 - weight) * (1 - trust), (1 - weight) * trust, weight)


def _with_presence(level: Opinion, presence: Opinion) -> tuple[float, float, float]:
    apart = level.mean - presence.mean
    evidence = apart**2 / (2 * presence.apart + tuning.LEAST_APART)
    wrong = 1 / (1 + math.exp(min(presence.log_odds - evidence, 700)))
    # Even if they hold, it may be so unsure who was lost and who left that the level is better.
    # That error is rated cautiously, so its square keeps a small one from counting.
    wrong = 1 - (1 - wrong) / (1 + (presence.loss / (level.variance + tuning.LEAST_APART)) ** 2)
    variance = (1 - wrong) * (min(presence.variance, level.variance) + wrong * apart**2)
    return presence.mean + wrong * apart, variance + wrong * level.variance, 1 - wrong


def _with_cohorts(
    mean: float, variance: float, cohorts: Opinion, lost: float, loss: float
) -> tuple[float, float, float]:
    """`lost` is presence's correction, which the cohorts need as much as the level did.

    `loss` is the variance from lost packets that remains after it.
    """
    shared, apart = loss + cohorts.leavers, cohorts.mean + lost - mean
    own = cohorts.variance - cohorts.leavers
    # A difference that chance does not explain is laid to the cohorts, which assume more.
    own += max(0.0, apart**2 - tuning.DISAGREEMENT * (variance + own + 1))
    others = max(cohorts.newcomers, variance / tuning.LEVEL_CAUTION - shared) + 1e-9
    weight = others / (others + own)
    rest = ((1 - weight) ** 2 + tuning.LIVELINESS * weight) * max(0.0, variance - shared)
    variance = loss + tuning.COHORT_CAUTION * (cohorts.leavers + weight * own) + rest
    return mean + weight * apart, variance, weight
