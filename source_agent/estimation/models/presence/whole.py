"""The count of a group that is asked whole.

It is of whole members, the same who are in the labels: those who answered, and the silent ones who
have not been given up. The roll has those too, and the undecided, whom the interval has room for.
"""

from typing import NamedTuple

from protocol.sampling import mix
from source_agent.estimation import tuning
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.models.interface import Opinion
from source_agent.estimation.models.presence.beliefs import Beliefs
from source_agent.estimation.models.presence.silent import SilentMember


class WholeCount(NamedTuple):
    opinion: Opinion
    kept: list[SilentMember]
    """The silent members who are counted."""


def count_whole(beliefs: Beliefs, observation: Observation, evidence: Evidence) -> WholeCount:
    lifetimes = evidence.lifetimes
    silent, heard = beliefs.silent, observation.answers.count
    likely = beliefs.arrivals.unheard
    # Where nobody joins, a hazard from the first few leavers must not overrule the caution. But a
    # path too new to be proven clean has nothing else to let several leavers go by.
    unproven = evidence.links.usual.lossless and beliefs.arrivals.flawless < tuning.PROVEN_PAIRS
    trusted = lifetimes.least_hazard or lifetimes.renewal or unproven
    likely += sum(it.belief if trusted else it.cautious for it in silent)
    expected = beliefs.arrivals.unheard + sum(member.belief for member in silent)
    variance = beliefs.arrivals.unheard + max(0.0, beliefs.variance)
    kept = [member for member in silent if member.counts]
    if abs(len(kept) - likely) > tuning.COUNT_TOLERANCE:
        # Ties are broken at random, or the same end of the ring would always be given up.
        ranked = sorted(silent, key=lambda member: (-member.belief, mix(member.phase)))
        kept = [member for member in ranked[: round(likely)] if member.belief > tuning.LEAST_KEPT]

    # Newcomers hear of a poll's later rounds from nobody, so they cannot be named yet.
    late = (lifetimes.joins_per_second() or 0.0) * observation.since_poll
    count = heard + len(kept) + (round(late) if late > tuning.COUNT_TOLERANCE else 0)
    variance += late + (heard + expected + late - count) ** 2

    # The undecided are all there or all gone, and only the next turns can say which.
    readings: tuple[float, ...] = ()
    if undecided := {member for member in silent if member.undecided}:
        readings = (
            count - len(undecided.intersection(kept)),
            count + len(undecided.difference(kept)),
        )
    return WholeCount(Opinion(float(count), variance, readings=readings), kept)
