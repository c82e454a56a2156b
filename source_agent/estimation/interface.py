"""What every estimator takes and gives. It sees ACKs and the clock, and nothing else."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from source_agent.estimation.ledger import Recall
from source_agent.estimation.sample import Answers


@dataclass(frozen=True)
class Observation:
    answers: Answers
    recall: Recall
    """What the same slice said a lap ago, if anything."""
    delivery: float
    """The share of due ACKs that arrive (d)."""

    @property
    def probability(self) -> float:
        """The chance that a given member was heard: the paper's p, after its Remark 3.1."""
        return self.answers.slice.probability * self.delivery


class Estimate(NamedTuple):
    mean: float
    variance: float


class Estimator(Protocol):
    def predict(self, seconds: float) -> None:
        """Let time pass."""

    def correct(self, observation: Observation) -> None:
        """Take in a round that began just now."""

    def estimate(self) -> Estimate:
        """The number of members now. Asked only after the first `correct`."""
