"""How a source counts. The values are trusted: service/config.py checks what operators type."""

from dataclasses import dataclass
from typing import Literal

from source_agent.estimation.filters.catalogue import DEFAULT_ESTIMATOR, ESTIMATORS
from source_agent.estimation.filters.interface import FilterSettings

Sampling = Literal["sweep", "independent"]


@dataclass(frozen=True)
class Settings(FilterSettings):
    poll_every: int = 1
    """Rounds that one poll holds for."""
    budget: float = 100.0
    """ACKs per second and group that p is steered to, unless `probability` pins it."""
    probability: float | None = None
    total_budget: float | None = None
    """ACKs per second for all groups together."""
    roster: bool = False
    """Whether to ask for names, and keep a list of the members."""
    estimator: str = DEFAULT_ESTIMATOR
    sampling: Sampling | None = None
    """None chooses what the estimator is made for."""

    @property
    def target(self) -> float:
        """The budget of one round, in ACKs."""
        return self.budget * self.interval

    @property
    def sweeps(self) -> bool:
        return self.sampling == "sweep" if self.sampling else ESTIMATORS[self.estimator].sweeps
