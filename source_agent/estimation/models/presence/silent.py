"""What is kept of a member who did not answer on its last turn, and its chance of being there.

Between two turns a member leaves with the chance h, and on its turn one who is there goes unheard
with the chance m. Each silent turn takes the odds o that it has gone to

    (o + h) / ((1 − h)m).

In the turn of a mass exit, h is the share that went. To give a member up takes more than even
odds, so the same sum is also done with a lower h and a higher m: the cautious belief.
"""

from dataclasses import dataclass
from typing import NamedTuple

from source_agent.estimation import tuning
from source_agent.estimation.evidence.links import MissRate
from source_agent.estimation.evidence.observation import Status


class Exit(NamedTuple):
    """A mass exit that a silent member may have gone in."""

    miss: int
    """The miss in which it came: 1 for the first."""
    share: float
    held: bool
    """Whether it is more likely a burst of loss, unless it lasts."""
    one_off: bool
    """Whether it says nothing of how long members usually stay."""


@dataclass(slots=True, eq=False)
class SilentMember:
    phase: int
    status: Status
    heard_at: float
    """When the last poll that it answered was sent."""
    turns: int = 0
    misses: int = 0
    """Its silent turns, less those that one lost poll would explain."""
    missed_at: float = 0.0
    """The time of the last poll that added to `misses`."""
    belief: float = 1.0
    """The chance that it is still there."""
    cautious: float = 1.0
    """The cautious belief. Once under a half, it stays there."""
    exit: Exit | None = None
    undecided: bool = False
    """Whether it may yet come back, as others have from such a silence. It is not named."""
    credit: float = 0.0
    """How much of a leaver it has been counted as, in learning the lifetimes."""

    @property
    def counts(self) -> bool:
        return self.cautious >= 0.5

    def miss(self, polled_at: float) -> None:
        self.turns += 1
        # Whoever misses a poll is silent for all the rounds that it holds.
        if not self.misses or polled_at == self.heard_at or polled_at != self.missed_at:
            self.misses, self.missed_at = self.misses + 1, polled_at

    def restarted(self, age: float, time: float) -> bool:
        """Whether its stay began after it was last heard. Half a turn allows for slow hosts."""
        return age < (time - self.heard_at) * (1 - 0.5 / (self.turns + 1))

    def believe(self, belief: float, cautious: float) -> None:
        if not self.counts:
            belief, cautious = min(belief, self.belief), min(cautious, self.cautious)
        self.belief, self.cautious = belief, cautious


def beliefs_after(
    misses: int, rate: MissRate, leaving: float, least_leaving: float, exit_: Exit | None = None
) -> tuple[float, float]:
    """A member's belief and its cautious belief. h is `leaving`, and at the least the other."""
    if misses >= tuning.LONGEST_SILENCE:
        return 0.0, 0.0
    h = max(tuning.LEAST_HAZARD, min(leaving, tuning.NEARLY_ALL))
    low_h = max(tuning.LEAST_HAZARD, min(least_leaving, h))
    odds = low_odds = 0.0
    # Whenever it went, it was missed as a run begins, so the earliest exit spares the most misses.
    for miss, m in enumerate(reversed(rate.chances(misses)), start=1):
        if exit_ and miss == exit_.miss:
            went = exit_.share / max(1 - exit_.share, 1e-12)
            odds, low_odds = odds + went, low_odds + went
        odds = (odds + h) / ((1 - h) * m)
        low_odds = (low_odds + low_h) / min(1.0, m + min(m, tuning.MISS_MARGIN))
        if low_odds > 1e12:
            break
    return 1 / (1 + odds), 1 / (1 + low_odds)
