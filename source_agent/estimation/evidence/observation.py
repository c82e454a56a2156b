"""What an estimator takes and gives. It sees ACKs and the clock, and nothing else."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    rounds: int = 1
    """How many calm rounds were merged into this one."""

    @property
    def probability(self) -> float:
        """The chance that a given member was heard: the paper's p, after its Remark 3.1."""
        return self.answers.slice.probability * self.delivery

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """For each answer, whether its sender answered a lap ago too."""
        return among(self.answers.offsets, self.recall.offsets)

    @cached_property
    def returned(self) -> int:
        """How many of those who answered a lap ago did so again."""
        return int(np.count_nonzero(self.known))

    @property
    def unchanged(self) -> bool:
        """Whether all of the slice was asked a lap ago, and the very same members answered."""
        same = self.returned == self.answers.count == len(self.recall.offsets)
        return same and self.recall.complete


class Estimate(NamedTuple):
    mean: float
    variance: float
