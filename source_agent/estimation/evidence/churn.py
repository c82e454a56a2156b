"""How fast members come and go, from the ages in the ACKs, unless they can be counted.

Whatever the lifetimes, the density of members at age 0 is the rate of joins. In a steady group
the mean lifetime is then its size over that rate (Little's law).
"""

from source_agent.estimation.evidence.ages import EDGES, AgeProfile
from source_agent.estimation.evidence.departures import Departures
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.turnover import Turnover

ENOUGH_ACKS = 300
OLDEST_NEWCOMER = int(EDGES.searchsorted(256.0))


class Churn:
    def __init__(self) -> None:
        self.departures = Departures()
        self._profiles: tuple[AgeProfile, AgeProfile] | None = None
        """The recent ages, and the settled ones."""
        self._counted: Turnover | None = None
        self._figures: tuple[float, float | None] | None = None

    def count_from(self, turnover: Turnover | None) -> None:
        """Use the members who are seen to come and go, or with None, the ages again."""
        self._counted = turnover

    def predict(self, seconds: float) -> None:
        for profile in self._profiles or ():
            profile.predict(seconds)

    def correct(self, observation: Observation) -> None:
        self._profiles = self._profiles or (AgeProfile(memory=60.0), AgeProfile(memory=600.0))
        for profile in self._profiles:
            profile.correct(observation)
        self._figures = None

    def joins_per_second(self) -> float | None:
        if self._counted:
            return self._counted.joins_per_second()
        return self._from_ages(*self._profiles)[0] if self._profiles else None

    def mean_lifetime(self) -> float | None:
        """None until members are seen to leave."""
        if self._counted:
            return self._counted.mean_lifetime()
        seen = self.departures.seen
        return self._from_ages(*self._profiles)[1] if self._profiles and seen else None

    def _from_ages(self, recent: AgeProfile, settled: AgeProfile) -> tuple[float, float | None]:
        if not self._figures:
            rate = _join_rate(settled)
            self._figures = _join_rate(recent), settled.mean_size / rate if rate else None
        return self._figures


def _join_rate(profile: AgeProfile) -> float:
    """Fit a line to the density of the youngest ages, and read it at 0."""
    counts = profile.counts.cumsum()
    enough = min(ENOUGH_ACKS, counts[-1] / 2)
    last = min(OLDEST_NEWCOMER, int(counts.searchsorted(enough)))
    span, count, total = EDGES[last], counts[last], profile.sums[: last + 1].sum()
    return max(0.0, float((4 * count - 6 * total / span) / span)) / profile.exposure
