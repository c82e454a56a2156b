"""What every estimator is. To add one, write a subclass and give it a row in catalogue.py."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from source_agent.estimation.evidence.observation import Estimate, Observation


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


class Review(NamedTuple):
    """What an estimator makes of a round, before it is corrected by it."""

    short: bool = False
    """The estimator allows for a burst of loss here, so the round must not lower delivery too."""
    ask_again: bool = False
    """The round changes nothing. Its slice is asked again, and the new answer takes its place."""
    meanwhile: Estimate | None = None
    """What to show until then, if not the last estimate."""


class Estimator(ABC):
    heeds_members = False
    """Whether what is known of single members may overrule it. A paper's filter stays as it is."""

    @abstractmethod
    def predict(self, seconds: float) -> None:
        """Let time pass."""

    @abstractmethod
    def correct(self, observation: Observation) -> None:
        """Take in a round that began just now."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The number of members now. Asked only after the first `correct`."""

    def review(self, observation: Observation, expected: Estimate, repeats: int) -> Review:
        """Judge a round whose slice has been asked again `repeats` times. By default, trust it."""
        return Review()

    def note_burst(self) -> None:  # noqa: B027
        """Asking again has shown that a round was short because its packets were lost."""
