"""Everything that is learned about one group, from its samples.

Each sample is compared with the ledger, yields trials of delivery, and corrects the estimator.
An estimator may also doubt a sample that falls short. A doubted sample changes nothing:
its slice is asked again, and the new answer takes its place.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from protocol.sampling import Slice
from source_agent.estimation.evidence.churn import Churn
from source_agent.estimation.evidence.delivery import Delivery, trials_against
from source_agent.estimation.evidence.ledger import Ledger
from source_agent.estimation.evidence.observation import Estimate, Observation
from source_agent.estimation.evidence.sample import Sample
from source_agent.estimation.evidence.shares import Shares
from source_agent.estimation.filters.interface import Estimator, Review

Z_95 = 1.96


class Members(NamedTuple):
    """An estimate and its 95% interval: 0 ≤ low ≤ estimate ≤ high."""

    estimate: float
    low: float
    high: float


class Census:
    def __init__(self, estimator: Estimator) -> None:
        self.delivery = Delivery()
        self.churn = Churn()
        self.shares = Shares()
        self._estimator = estimator
        self._ledger = Ledger()
        self._last_was_short = False
        self._estimate: Estimate | None = None
        self._stood = 0.0
        """The count after the last sample that stands."""
        self._time: float | None = None
        self._last: Sample | None = None
        self._doubted: list[Sample] = []

    @property
    def last_slice(self) -> Slice | None:
        """What the last sample that stands covered."""
        return self._last.answers.slice if self._last else None

    @property
    def doubted(self) -> Slice | None:
        """The slice that the next round must ask again, if any."""
        return self._doubted[-1].answers.slice if self._doubted else None

    def members(self) -> Members | None:
        if not self._estimate:
            return None
        mean, delivery = self._count, self.delivery
        variance = self._estimate.variance + delivery.variance * (mean / delivery.ratio) ** 2
        margin = Z_95 * math.sqrt(max(0.0, variance))
        return Members(mean, max(0.0, mean - margin), mean + margin)

    @property
    def _count(self) -> float:
        least, most = self.shares.bounds() if self._estimator.heeds_members else (0.0, math.inf)
        return min(most, max(least, self._estimate.mean)) if self._estimate else 0.0

    def wait(self, time: float) -> None:
        """A round that was no observation says nothing of the group: only uncertainty moves."""
        self._predict(time)
        if self._last:
            self._estimate = self._estimator.estimate()

    def observe(self, sample: Sample) -> bool:
        """Take in a round. Returns whether it stands."""
        self._predict(sample.time)
        recall = self._ledger.recall(sample.answers.slice)
        since_poll = sample.time - sample.polled_at
        observation = Observation(
            sample.answers, recall, self.delivery.ratio, since_poll, sample.time
        )
        review, codes = Review(), self.shares.encode(sample)
        if self._estimate:
            review = self._estimator.review(observation, self._estimate, len(self._doubted))
        if review.ask_again:
            self._doubted.append(sample)
            if review.meanwhile:
                self.shares.suppose(observation, codes, self._stood)
                self._estimate = review.meanwhile
            return False

        self._try_delivery(sample)
        lap = self.delivery.observe_lap(sample, recall)
        if observation.delivery != self.delivery.ratio:
            observation = replace(observation, delivery=self.delivery.ratio)
        self._estimator.correct(observation)
        self._estimate = self._estimator.estimate()
        self._ledger.record(sample, recall, codes)
        self.shares.observe(sample, observation, codes, self._stood)
        self._stood = self._count
        self.shares.settle(self._stood)
        self.churn.departures.observe(observation, lap, self.delivery)
        # Newcomers hear of a poll's later rounds from nobody, so those show too few of them.
        if not since_poll:
            self.churn.correct(observation)
        self._last, self._last_was_short, self._doubted = sample, review.short, []
        return True

    def _predict(self, time: float) -> None:
        if self._last and self._time is not None:
            self._estimator.predict(time - self._time)
            self.churn.predict(time - self._time)
        self._time = time

    def _try_delivery(self, sample: Sample) -> None:
        if self._doubted:
            trials = trials_against(self._doubted[-1], sample, sample.answers)
            if trials.burst:
                self._estimator.note_burst()
        # An estimator that sets a burst aside must not be corrected for it as well.
        elif self._last and sample.rechecked.slice.width and not self._last_was_short:
            trials = trials_against(self._last, sample, sample.rechecked)
        else:
            return
        self.delivery.observe(trials, sample.time)
