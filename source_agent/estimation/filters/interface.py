"""What every estimator is. To add one, write a subclass and give it a row in catalogue.py."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from source_agent.estimation.evidence.observation import Observation


@dataclass(frozen=True)
class FilterSettings:
    """What an operator may tell an estimator."""

    interval: float = 1.0
    """Seconds from one round to the next (S)."""
    mean_size: float | None = None
    """For `kalman`: the size that the group hovers around (ρ). None learns it."""
    mean_lifetime: float | None = None
    """For `kalman`: the seconds that a member stays (1/μ). None learns it."""
    lifetime_classes: tuple[tuple[float, float], ...] = ()
    """For `first-order`: each class's mean size and mean lifetime. None given, they are fitted."""
    smoothing: float = 0.9
    """For `ewma`: the weight of the old estimate in each round (α)."""


class Estimate(NamedTuple):
    mean: float
    variance: float


class Estimator(ABC):
    allows_for_bursts = False
    """Whether it makes little of a round that falls short. That round must then not lower the
    delivery ratio as well."""

    @abstractmethod
    def predict(self, seconds: float) -> None:
        """Let time pass."""

    @abstractmethod
    def correct(self, observation: Observation) -> None:
        """Take in a round that began just now."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The number of members now. Asked only after the first `correct`."""


class Lap(NamedTuple):
    """The group's level: on average while the last lap was asked, and now."""

    mean: float
    now: float


class SweepEstimator(Estimator):
    """One that is made for members who answer in turn. What is known of each may overrule it."""

    allows_for_bursts = True

    @abstractmethod
    def rest(self) -> None:
        """The group is asked whole, and needs no estimator. Let go of what takes memory."""

    @abstractmethod
    def resume(self, members: float, heard: int, delivery: float, hazard: float) -> None:
        """Start from a whole round that `heard` answered. A share `hazard` leaves in a second."""

    @abstractmethod
    def correct_calmly(self, observation: Observation) -> None:
        """As `correct`, for a round in which the verdict found nothing unusual."""

    @abstractmethod
    def suppose(self, observation: Observation) -> Estimate:
        """The estimate that a round would give. The round is not taken in."""

    @abstractmethod
    def lap(self) -> Lap:
        """Asked only after a `correct`, once a whole lap has been asked."""
