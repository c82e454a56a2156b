"""What the ages in the ACKs say of joins and leaves, with no member heard twice.

Whatever the lifetimes, the density of members at age 0 is the rate of joins. In a steady group
the mean stay is then its size over that rate (Little's law). That members leave at all shows in
those who were there at some earlier time becoming fewer.
"""

import math

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.delivery import Delivery
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Floats

EDGES = 2.0 ** np.arange(-2, 26, 0.5)
"""The bins' upper ends in seconds, from a quarter of a second to over a year."""


class AgeProfile:
    """The ages in recent ACKs, as a histogram that fades."""

    def __init__(self, memory: float) -> None:
        """`memory` is the seconds over which an ACK's weight falls by a factor of e."""
        self.counts = np.zeros(len(EDGES) + 1)
        self.sums = np.zeros(len(EDGES) + 1)
        """The ages in each bin, added up."""
        self.exposure = 0.0
        """The rounds' reply probabilities, added up: counts over this are members."""
        self._memory = memory

    @property
    def mean_size(self) -> float:
        return float(self.counts.sum()) / self.exposure

    @property
    def mean_age(self) -> float | None:
        count = self.counts.sum()
        return float(self.sums.sum() / count) if count else None

    @property
    def joins_per_second(self) -> float:
        """Fit a line to the density of the youngest ages, and read it at 0."""
        counts = self.counts.cumsum()
        enough = min(tuning.YOUNGEST_ACKS, counts[-1] / 2)
        last = min(EDGES.searchsorted(tuning.OLDEST_NEWCOMER), counts.searchsorted(enough))
        span, count, total = EDGES[last], counts[last], self.sums[: last + 1].sum()
        return max(0.0, float((4 * count - 6 * total / span) / span)) / self.exposure

    def predict(self, seconds: float) -> None:
        # Fading stops short of nothing, so that the ratios outlast any silence.
        fade = max(1e-6, math.exp(-seconds / self._memory)) if self.exposure > 1e-30 else 1.0
        self.counts *= fade
        self.sums *= fade
        self.exposure *= fade

    def correct(self, ages: Floats, probability: float) -> None:
        bins = EDGES.searchsorted(ages)
        self.counts += np.bincount(bins, minlength=len(self.counts))
        self.sums += np.bincount(bins, ages, minlength=len(self.counts))
        self.exposure += probability


class Ages:
    def __init__(self) -> None:
        self.mean: float | None = None
        self._recent = AgeProfile(tuning.JOIN_MEMORY)
        self._settled = AgeProfile(tuning.LIFETIME_MEMORY)
        self._figures: tuple[float, float | None] | None = None
        self._waiting: list[Floats] = []
        self._exposure = 0.0
        self._time = self._added_at = self._thinning_until = -math.inf
        self._elders: _Elders | None = None

    @property
    def thinning(self) -> bool:
        """Whether members have lately been seen to leave."""
        return self._time < self._thinning_until

    def joins_per_second(self) -> float | None:
        return self._read()[0] if self._recent.exposure else None

    def mean_stay(self) -> float | None:
        return self._read()[1] if self._recent.exposure else None

    def observe(self, observation: Observation, delivery: Delivery | None) -> None:
        """With a `delivery`, look for leavers too."""
        self._time = time = observation.sample.time
        # Newcomers hear of a poll's later rounds from nobody, so those show too few of them.
        if not observation.since_poll:
            self._waiting.append(observation.answers.ages)
            self._exposure += observation.probability
        overdue = time - self._added_at >= tuning.BATCH_SECONDS or not self.mean
        if self._waiting and (overdue or len(self._waiting) >= tuning.BATCH_ROUNDS):
            self._add_waiting()

        if not delivery or delivery.unsure or not self._elders:
            self._elders = _Elders(time) if delivery else None
        if delivery and self._elders and self._elders.are_fewer(observation, delivery):
            # The next such proof will take about as long as this one did.
            self._thinning_until = time + tuning.LIFETIME_MEMORY + 2 * (time - self._elders.since)
            self._elders = None

    def _add_waiting(self) -> None:
        ages = np.concatenate(self._waiting)
        for profile in self._recent, self._settled:
            profile.predict(self._time - self._added_at)
            profile.correct(ages, self._exposure)
        self._waiting, self._exposure, self._added_at = [], 0.0, self._time
        self.mean, self._figures = self._settled.mean_age, None

    def _read(self) -> tuple[float, float | None]:
        if not self._figures:
            rate = self._settled.joins_per_second
            stay = self._settled.mean_size / rate if rate else None
            self._figures = self._recent.joins_per_second, stay
        return self._figures


class _Elders:
    """Counts again and again the members who were there at some time."""

    def __init__(self, since: float) -> None:
        self.since = since
        self._first: tuple[float, float] | None = None
        """Their first count, and its variance."""
        self._count = self._exposure = 0.0

    def are_fewer(self, observation: Observation, delivery: Delivery) -> bool:
        watched = observation.sample.time - self.since
        self._count += int(np.count_nonzero(observation.answers.ages >= watched))
        self._exposure += observation.probability
        size = self._count / self._exposure
        variance = (self._count + 1) / self._exposure**2
        variance += delivery.variance * (size / delivery.ratio) ** 2
        enough = self._count >= tuning.ELDER_ACKS
        if not self._first:
            if enough or (self._count and watched > tuning.JOIN_MEMORY):
                self._first, self._count, self._exposure = (size, variance), 0.0, 0.0
            return False
        if enough:
            self._count, self._exposure = self._count / 2, self._exposure / 2
        return self._first[0] - size > tuning.ELDER_MARGIN * math.sqrt(self._first[1] + variance)
