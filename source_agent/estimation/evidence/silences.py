"""Statistical tests on who was silent in a round. verdict.py decides by them.

Members answer in the order of their phases, which is random. So those who leave are scattered
through a round, and a link or host that stalls silences one unbroken run of it. A poll that is
lost before it fans out silences all of it.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.clusters import dispersion_among
from source_agent.estimation.evidence.deviance import binomial_deviance
from source_agent.estimation.evidence.links import Links, MissRate
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Answers, Offsets, among
from source_agent.estimation.evidence.trials import Trials


def earlier_lost_more(trials: Trials) -> float:
    """The deviance of the earlier of two rounds losing more than the later (McNemar's test)."""
    _, missed, gone = trials
    return binomial_deviance(missed, missed + gone, 0.5) if missed > gone else 0.0


def silent_in_a_row(due: Offsets, heard: Offsets, usual: float) -> bool:
    """`due` answered on their last turn, and `heard` now. A share `usual` is always silent."""
    usual = min(1.0, max(usual, tuning.ONSET_LOSS))
    if not len(heard):
        return usual ** len(due) < tuning.UNLIKELY_RUN
    silent = due[~among(due, heard)]
    if len(silent) < 2:
        return False
    run = int(np.bincount(heard.searchsorted(silent)).max())
    everyone, places = len(heard) + len(silent), len(heard) + 1
    elsewhere = (len(silent) - run) / (everyone - run)
    if places * max(usual, elsewhere) ** run >= tuning.UNLIKELY_RUN:
        return False
    side_by_side = math.prod((len(silent) - n) / (everyone - n) for n in range(run))
    bar = tuning.ALL_SIDE_BY_SIDE if run == len(silent) else tuning.SIDE_BY_SIDE
    return places * side_by_side < bar


def has_hole(answers: Answers) -> bool:
    """For a slice that fell short: whether one stretch of it has no answers, or nearly all."""
    if answers.count < tuning.FEWEST_SPREAD:
        return True
    width = answers.slice.width
    hole = int(np.diff(answers.offsets, prepend=0, append=width).max()) / width
    return (answers.count + 1) * (1 - hole) ** answers.count < tuning.UNLIKELY_HOLE


def silent_together(
    labels: Iterable[str],
    due: Mapping[str, int],
    misses: int,
    links: Links,
    leaving: float,
    observation: Observation,
) -> Iterator[tuple[str | None, float]]:
    """Of those who were `due`, members with these labels have missed so many turns since.

    `leaving` is the share that leaves between two turns in the usual way. Yields each label that
    has more such members than that and loss explain, or None for the group at large, with the
    share of its members that loss does not explain.
    """
    silent, bad = Counter(labels), links.bad_labels
    others = sum(count for label, count in due.items() if label not in bad)
    rest = silent.total()
    for label, count in silent.items() if len(due) > 1 or bad else ():
        rate = bad.get(label, links.usual)
        bar = tuning.EXIT_FROM_LABEL * dispersion_among(due[label], observation.correlation)
        share = _excess(count, due[label], misses, rate, leaving, bar)
        if share:
            yield label, share
            others -= 0 if label in bad else due[label]
        rest -= count if share or label in bad else 0
    bar = tuning.EXIT_FROM_GROUP * observation.dispersion
    if share := _excess(rest, others, misses, links.usual, leaving, bar):
        yield None, share


def share_gone(silent: float, due: float, usual: float) -> float:
    """The share of those who were due that went at once, or 0 if the `usual` share explains it."""
    usual = min(tuning.NEARLY_ALL, max(tuning.LEAST_SHARE, usual))
    if silent <= usual * due or binomial_deviance(silent, due, usual) < tuning.UNUSUAL:
        return 0.0
    return (silent / due - usual) / (1 - usual)


def _excess(
    silent: int, due: int, misses: int, rate: MissRate, leaving: float, bar: float
) -> float:
    if silent < 2:
        return 0.0
    lost = math.prod(rate.chances(misses))
    usual = max(lost, tuning.ONSET_LOSS**misses) + leaving
    if silent <= usual * due or usual >= 1:
        return 0.0
    # Both rates are known only roughly, which matters when many are due.
    slack = 1 + due / rate.trials + tuning.ROUGHNESS * leaving * due
    if binomial_deviance(silent, due, usual) < bar * slack:
        return 0.0
    return (silent / due - lost) / (1 - lost)
