"""What an estimator takes and gives. It sees ACKs and the clock, and nothing else."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from source_agent.estimation.evidence.ledger import Recall
from source_agent.estimation.evidence.sample import Answers, among


@dataclass(frozen=True)
class Observation:
    answers: Answers
    recall: Recall
    """What the same slice said a lap ago, if anything."""
    delivery: float
    """The share of due ACKs that arrive (d)."""
    since_poll: float = 0.0
    """Seconds since the poll, in a round that it holds for. Whoever joined since is silent."""
    time: float = 0.0
    """When the round began."""

    @property
    def probability(self) -> float:
        """The chance that a given member was heard: the paper's p, after its Remark 3.1."""
        return self.answers.slice.probability * self.delivery

    @cached_property
    def returned(self) -> int:
        """How many of those who answered a lap ago did so again."""
        return int(among(self.recall.offsets, self.answers.offsets).sum())

    @property
    def unchanged(self) -> bool:
        """Whether all of the slice was asked a lap ago, and the very same members answered."""
        same = self.returned == self.answers.count == len(self.recall.offsets)
        return same and bool(self.recall.polled_at.min() > -math.inf)


class Estimate(NamedTuple):
    mean: float
    variance: float
