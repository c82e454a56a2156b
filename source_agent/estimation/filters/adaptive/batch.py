"""Lets calm rounds of a sweep wait, so that the filters take several as one.

A step of the filters costs far more than a round's ACKs, and learns little from a thin slice. So
each round is only held against what the filters expect, and moves the estimate as a single linear
filter would. The first round that surprises ends the wait, and is taken on its own.
"""

from collections import Counter

import numpy as np

from protocol.sampling import NOBODY, RING
from source_agent.estimation.evidence.ledger import Recall
from source_agent.estimation.evidence.sample import Answers, Sample
from source_agent.estimation.filters.interface import Outlook

MAX_ROUNDS = 10
MAX_SECONDS = 10.0
MAX_WIDTH = RING // 10
SURPRISE = 8.0
"""A squared error, in variances."""
MOST_LEARNED = 0.6
"""The wait also ends when the rounds say this much beside what the filters knew."""


class Batch:
    def __init__(self, outlook: Outlook, ahead: Recall, time: float) -> None:
        """`ahead` is the ledger's record of the next MAX_WIDTH, and `time` the filters' clock."""
        self.samples: list[Sample] = []
        self._outlook, self._known, self._time = outlook, ahead.offsets, time
        self._compared = bool(ahead.polled_at[0] > -np.inf)
        changes = np.flatnonzero((ahead.polled_at > -np.inf) != self._compared)
        self._reach = min(MAX_WIDTH, outlook.reach)
        if len(changes):
            self._reach = min(self._reach, int(ahead.ends[changes[0] - 1]))
        self._width = self._passed = 0
        self._error = self._noise = 0.0
        self._youth = self._youth_due = 0.0

    @property
    def full(self) -> bool:
        samples = self.samples
        return (
            len(samples) >= MAX_ROUNDS
            or samples[-1].time - samples[0].time >= MAX_SECONDS
            or self._doubt(self._width) > MOST_LEARNED * self._noise
        )

    def drift(self, time: float) -> float:
        """How far the group has moved since the filters' last step, by their slope."""
        return self._outlook.slope * (time - self._time)

    @property
    def news(self) -> float:
        """How far the waiting rounds move the estimate."""
        if not self.samples:
            return 0.0
        outlook, p = self._outlook, self._width / RING
        learned = outlook.leverage * p / (self._doubt(self._width) + self._noise)
        return self._error * (outlook.luck + learned)

    def add(self, sample: Sample, degraded: float | None) -> bool:
        """Let a round wait, if it is what was expected. `degraded` is the share that was so."""
        answers, outlook = sample.answers, self._outlook
        width, count, p = (
            self._width + answers.slice.width,
            answers.count,
            answers.slice.probability,
        )
        if width >= self._reach or sample.time > sample.polled_at:
            return False
        passed = int(self._known.searchsorted(width))
        known, before = self._known[self._passed : passed], passed - self._passed
        returns = outlook.returns if self._compared else 0.0
        new = p * (outlook.level + outlook.level_slope * (sample.time - self._time))
        new -= p * returns * outlook.earlier
        error = count - returns * before - new
        leavers = returns * (1 - returns) * before
        noise = max(new, 0.0) + leavers + 0.1
        if error**2 > SURPRISE * (noise + self._doubt(answers.slice.width)):
            return False
        if (self._error + error) ** 2 > SURPRISE * (self._noise + noise + self._doubt(width)):
            return False

        if before:
            offsets = answers.offsets + self._width
            back = np.count_nonzero(known.take(known.searchsorted(offsets), mode="clip") == offsets)
            if back < returns * before and (returns * before - back) ** 2 > SURPRISE * (
                leavers + 0.1
            ):
                return False
        youth, due = (
            self._youth + outlook.youth_of(answers.ages),
            self._youth_due + p * outlook.youth,
        )
        if (youth - due) ** 2 > SURPRISE * (1.2 * due + 0.2):
            return False
        share = degraded or 0.0
        if (sample.degraded - share * count) ** 2 > SURPRISE * (share * (1 - share) * count + 0.5):
            return False

        self.samples.append(sample)
        self._width, self._passed, self._youth, self._youth_due = width, passed, youth, due
        self._error += error
        self._noise += noise
        return True

    def merged(self) -> Sample:
        """The waiting rounds as one, in the middle of their time."""
        samples, first = self.samples, self.samples[0]
        offsets, start = [], 0
        labels: Counter[str] = Counter()
        for sample in samples:
            offsets.append(sample.answers.offsets + start)
            start += sample.answers.slice.width
            for label, count in sample.labels.items():
                labels[label] += count
        ages = np.concatenate([sample.answers.ages for sample in samples])
        answers = Answers(first.answers.slice._replace(width=start), np.concatenate(offsets), ages)
        nobody = Answers(NOBODY, answers.offsets[:0], ages[:0])
        time = (first.time + samples[-1].time) / 2
        degraded = sum(sample.degraded for sample in samples)
        return Sample(time, first.polled_at, answers, nobody, labels, degraded, rounds=len(samples))

    def _doubt(self, width: int) -> float:
        return self._outlook.variance * (width / RING) ** 2
