"""Notices members who fell silent together. Ten silences at once are not ten accidents."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

from source_agent.estimation.evidence.deviance import binomial_deviance
from source_agent.estimation.evidence.links import Links, MissRate
from source_agent.estimation.models.presence.turn import Silence

IN_A_LABEL, IN_THE_GROUP = 15.0, 12.0
"""Deviances. Chance gives so much about once in a month of rounds."""
LEAST_RATE = 0.02
"""A path that has been clean may begin to lose packets, which must not pass for an exit."""


class Exit(NamedTuple):
    members: list[Silence]
    belief: float
    """The chance that any one of them only lost its packets."""


def find_exits(
    silent: list[Silence], unreliable: Container[Silence], links: Links, leaving: float
) -> Iterator[Exit]:
    """`leaving` is the share of members who leave between two turns in the usual way.

    The silence of the `unreliable` is no evidence, but they share the fate of those around them.
    So do members who were silent already.
    """
    cohorts: dict[int, list[Silence]] = {}
    for member in silent:
        if member not in unreliable:
            cohorts.setdefault(id(member.due), []).append(member)
    for cohort in cohorts.values():
        if len(cohort) < 2:
            continue
        turns = cohort[0].turns
        for label, (members, belief) in _exits_in(cohort, links, leaving):
            others = [
                member
                for member in silent
                if (member.turns > turns or (member.turns == turns and member in unreliable))
                and label in (None, member.status[0])
            ]
            yield Exit(members + others, belief)


def _exits_in(
    cohort: list[Silence], links: Links, leaving: float
) -> Iterator[tuple[str | None, Exit]]:
    """Each with its label, or None if it is from the group at large."""
    due = cohort[0].due
    others = sum(count for label, count in due.items() if label not in links.bad_labels)
    if len(due) > 1 or links.bad_labels:
        by_label: dict[str, list[Silence]] = {}
        for member in cohort:
            by_label.setdefault(member.status[0], []).append(member)
        cohort = []
        for label, members in by_label.items():
            own = links.bad_labels.get(label)
            if found := _test(members, due[label], own or links.usual, leaving, IN_A_LABEL):
                yield label, found
                others -= 0 if own else due[label]
            elif not own:
                cohort += members
    if found := _test(cohort, others, links.usual, leaving, IN_THE_GROUP):
        yield None, found


def _test(
    members: list[Silence], due: int, rate: MissRate, leaving: float, bar: float
) -> Exit | None:
    silent = len(members)
    if silent < 2:
        return None
    misses = min(member.misses for member in members)
    lost = math.prod(rate.chances(misses))
    usual = min(0.999, max(lost, LEAST_RATE**misses) + leaving)
    if silent <= usual * due:
        return None
    # Both rates are known only roughly, which matters when many are due.
    roughness = 1 + due / rate.trials + 0.02 * leaving * due
    if binomial_deviance(silent, due, usual) < bar * roughness:
        return None
    return Exit(members, min(1.0, lost / (1 - lost) * (due - silent) / silent))
