"""Tells a moment's outage from members leaving.

Members answer in the order of their phases, which is random. So those who leave are scattered
through a round, and a link or host that stalls silences one unbroken run of it. A poll that is
lost before it fans out silences all of it.
"""

import math

import numpy as np

from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Offsets, among
from source_agent.estimation.models.presence.exits import IN_THE_GROUP, LEAST_RATE

UNLIKELY = 1e-3
"""The chance below which a run is too long for members who fall silent one by one."""
BY_ORDER, ALL_BY_ORDER = 0.003, 0.1
"""When most are silent, many lie side by side anyway. The chance of that must be below the one, or
below the other if the run holds every silence."""
FEWEST_ANSWERS = 3
"""Fewer cannot show whether they are spread over their slice."""


def silent_in_a_row(due: Offsets, heard: Offsets, usual: float) -> bool:
    """`due` answered on their last turn, and `heard` now. A share `usual` is always silent."""
    usual = max(usual, LEAST_RATE)
    if not len(heard):
        # Fewer would not be taken for a mass exit, and have the benefit of the doubt each.
        return -len(due) * math.log(usual) >= IN_THE_GROUP
    silent = due[~among(due, heard)]
    if len(silent) < 2:
        return False
    run = int(np.bincount(heard.searchsorted(silent)).max())
    everyone, places = len(heard) + len(silent), len(heard) + 1
    elsewhere = (len(silent) - run) / (everyone - run)
    if places * max(usual, elsewhere) ** run >= UNLIKELY:
        return False
    side_by_side = math.prod((len(silent) - n) / (everyone - n) for n in range(run))
    return places * side_by_side < (ALL_BY_ORDER if run == len(silent) else BY_ORDER)


def has_hole(short: Observation) -> bool:
    """For a sampled slice that fell short: whether what is missing is one stretch, or all."""
    answers, recall = short.answers, short.recall
    if answers.count < FEWEST_ANSWERS:
        return True
    if recall.complete and silent_in_a_row(recall.offsets, answers.offsets, 1 - short.delivery):
        return True
    width = answers.slice.width
    hole = int(np.diff(answers.offsets, prepend=0, append=width).max()) / width
    return (answers.count + 1) * (1 - hole) ** answers.count < UNLIKELY
