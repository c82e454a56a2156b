"""What every estimator is. To add one, write a subclass and give it a row in catalogue.py."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from source_agent.estimation.evidence.observation import Estimate, Observation
from source_agent.estimation.evidence.sample import Floats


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


class Outlook(NamedTuple):
    """What the next few rounds should bring. Levels are of the members whose ACKs arrive."""

    level: float
    level_slope: float
    earlier: float
    """The level when their slices were last asked,"""
    returns: float
    """and the chance that a member who was heard then is heard again."""
    variance: float
    """Of level − returns·earlier, which is how many are new."""
    leverage: float
    """Its covariance with the estimate."""
    luck: float
    """What one ACK more than expected adds to the estimate, even if the level is known."""
    slope: float
    """The estimate's change in a second."""
    youth: float
    youth_of: Callable[[Floats], float]
    """A count of recent joiners from their ages. `youth` is what the whole ring should give."""
    reach: int
    """The width of the ring for which all this holds."""


class Lap(NamedTuple):
    """The group's level: on average while the last lap was asked, and now."""

    mean: float
    now: float


class SweepEstimator(Estimator):
    """One that is made for members who answer in turn. What is known of each may overrule it."""

    @abstractmethod
    def rest(self) -> None:
        """The group is asked whole, and needs no estimator. Let go of what takes memory."""

    @abstractmethod
    def resume(self, members: float, heard: int, delivery: float, hazard: float) -> None:
        """Start from a whole round that `heard` answered. A share `hazard` leaves in a second."""

    @abstractmethod
    def outlook(self) -> Outlook | None:
        """None if the group moves too fast for rounds to wait. Asked only after a `correct`."""

    @abstractmethod
    def lap(self) -> Lap:
        """Asked only after a `correct`, once a whole lap has been asked."""
