"""What every model is. To add one, subclass Model, and give combine.py a rule for its opinion."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.verdict import Verdict


class Opinion(NamedTuple):
    """One model's count. The models read the same ACKs, so parts of their errors are the same."""

    mean: float
    variance: float
    """Of its whole error. The next two are parts of it."""
    loss: float = 0.0
    """From which packets happened to be lost. Whatever is corrected by this count shares it."""
    leavers: float = 0.0
    """From who has left since being heard. No model can know that."""
    newcomers: float = 0.0
    """The variance that it is rid of, by having heard newcomers ahead of their turn."""
    lost: float = 0.0
    """By its knowledge of each member: how many more were lost in the last lap than is usual."""
    unseen: float = 0.0
    """How many more there may be, on links so bad that they are seldom heard."""
    apart: float = 0.0
    """The variance of its difference from the level, if its assumptions hold."""
    log_odds: float = math.inf
    """That its assumptions hold, before it is compared with any other."""
    readings: tuple[float, ...] = ()
    """Other counts, which only the next rounds can rule out."""


class Model(ABC):
    @abstractmethod
    def predict(self, time: float) -> None:
        """Let time pass, up to the start of a round."""

    @abstractmethod
    def correct(self, observation: Observation, verdict: Verdict) -> None:
        """Take in that round. If it stands, the ledger has recorded it already."""

    @abstractmethod
    def opinion(self) -> Opinion | None:
        """The number of members now, or None if this model cannot say."""
