"""How fast members come and go, from the ages in the ACKs.

Whatever the lifetimes, the density of members at age 0 is the rate of joins. In a steady group
the mean lifetime is then its size over that rate (Little's law).
"""

from source_agent.estimation.evidence.ages import EDGES, AgeProfile
from source_agent.estimation.evidence.departures import Departures
from source_agent.estimation.evidence.observation import Observation

ENOUGH_ACKS = 300
OLDEST_NEWCOMER = int(EDGES.searchsorted(256.0))


class Churn:
    def __init__(self) -> None:
        self._recent = AgeProfile(memory=60.0)
        self._settled = AgeProfile(memory=600.0)
        self.departures = Departures()

    def predict(self, seconds: float) -> None:
        self._recent.predict(seconds)
        self._settled.predict(seconds)

    def correct(self, observation: Observation) -> None:
        self._recent.correct(observation)
        self._settled.correct(observation)

    def joins_per_second(self) -> float | None:
        return _join_rate(self._recent) if self._recent.exposure else None

    def mean_lifetime(self) -> float | None:
        """None until members are seen to leave, and while nobody is seen to join."""
        if not self.departures.seen:
            return None
        rate = _join_rate(self._settled) if self._settled.exposure else 0.0
        return self._settled.mean_size / rate if rate else None


def _join_rate(profile: AgeProfile) -> float:
    """Fit a line to the density of the youngest ages, and read it at 0."""
    counts = profile.counts.cumsum()
    enough = min(ENOUGH_ACKS, counts[-1] / 2)
    last = min(OLDEST_NEWCOMER, int(counts.searchsorted(enough)))
    span, count, total = EDGES[last], counts[last], profile.sums[: last + 1].sum()
    return max(0.0, float((4 * count - 6 * total / span) / span)) / profile.exposure
