"""What the level filter needs of a round, or of several calm ones taken as one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Offsets
from source_agent.estimation.filters.adaptive import equations


class Counts(NamedTuple):
    width: int
    heard: int
    youth: float
    """z: a count of recent joiners."""
    youngest: float
    """The least age."""
    earlier: Offsets
    """Who answered a lap ago,"""
    returned: int
    """and how many of them did so again."""
    continues: bool
    complete: bool
    room: bool
    """These three are the ledger's."""
    delivery: float
    replacement: float
    since_poll: float
    dispersion: float

    @property
    def together(self) -> float:
        """The variance that losses which come together add to this count, and to the last lap's."""
        return (self.dispersion - 1) * (1 - self.delivery) * max(self.heard, len(self.earlier))

    @classmethod
    def of(cls, observation: Observation) -> "Counts":
        answers, recall, since_poll = (
            observation.answers,
            observation.recall,
            observation.since_poll,
        )
        ages = np.maximum(answers.ages - since_poll, 0) if since_poll else answers.ages
        youngest = math.inf if recall.complete else answers.youngest
        heard = answers.slice.width, len(ages), equations.youth(ages), youngest
        earlier = recall.offsets, observation.returned, recall.continues, recall.complete
        rates = observation.delivery, observation.replacement
        return cls(*heard, *earlier, recall.room, *rates, since_poll, observation.dispersion)

    @classmethod
    def merged(cls, rounds: Sequence["Counts"]) -> "Counts":
        earlier, width = [], 0
        for counts in rounds:
            earlier.append(counts.earlier + width)
            width += counts.width
        return rounds[-1]._replace(
            width=width,
            heard=sum(it.heard for it in rounds),
            youth=sum(it.youth for it in rounds),
            youngest=min(it.youngest for it in rounds),
            earlier=np.concatenate(earlier),
            returned=sum(it.returned for it in rounds),
        )
