"""How a source counts. The values are trusted: config.py checks what operators type."""

from dataclasses import dataclass
from typing import Literal

EstimatorName = Literal["adaptive", "kalman", "first-order", "asymmetric", "ewma"]
Sampling = Literal["sweep", "independent"]


@dataclass(frozen=True)
class Settings:
    interval: float = 1.0
    """Seconds from one round to the next (S)."""
    poll_every: int = 1
    """Rounds that one poll holds for."""
    budget: float = 100.0
    """ACKs per second and group that p is steered to, unless `probability` pins it."""
    probability: float | None = None
    estimator: EstimatorName = "adaptive"
    sampling: Sampling | None = None
    """None chooses what the estimator is made for."""
    mean_size: float | None = None
    """For `kalman`: the size that the group hovers around (ρ). None learns it."""
    mean_lifetime: float | None = None
    """For `kalman`: the seconds that a member stays (1/μ). None learns it."""
    lifetime_classes: tuple[tuple[float, float], ...] = ()
    """For `first-order`: each class's mean size and mean lifetime. None given, they are fitted."""
    smoothing: float = 0.9
    """For `ewma`: the weight of the old estimate in each round (α)."""

    @property
    def target(self) -> float:
        """The budget of one round, in ACKs."""
        return self.budget * self.interval

    @property
    def sweeps(self) -> bool:
        return self.sampling == "sweep" if self.sampling else self.estimator == "adaptive"
