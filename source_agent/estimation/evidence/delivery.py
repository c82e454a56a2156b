"""The share of due ACKs that arrive, lost polls and lost ACKs together.

A trial is a member who answers now, and whose age shows that it was there when its slice was
last asked: was it heard then? Looking backward, a trial cannot mistake a member who left for a
packet that was lost. Fresh trials come from asking part of the last slice again, and tell of a
change at once. The ledger's trials are free and many, but a lap old.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.sample import Answers, Floats, Sample, among
from source_agent.estimation.tuning import SHORT_LAP

LEAST_DELIVERY = 0.1
"""The correction stops here, at a factor of ten."""
DRIFT = 1.5e-7
AGE_MARGIN = 0.5
"""Seconds by which an age must be old enough: a busy host reads its polls late."""
OUTLIER = 8.0
SWEPT_STEP = 15.0
"""The deviance of a step. A false one would throw away what many laps have taught."""
SETTLING_ROUNDS = 90
LOSSLESS = 0.995
STEADY_MEMORY, STEADY_REACH = 3000.0, 3.0
"""Seconds of a longer average, and the standard deviations by which it may differ."""
STALE_ROUNDS = 600
"""A ratio is forgotten after so many rounds without a trial,"""
UNLIKELY_SILENCE = 1e-4
"""or once the group has been silent for so long that loss is this unlikely to be the cause."""


class Trials(NamedTuple):
    heard: int
    """Members who answer now and were heard then."""
    missed: int
    """Members who answer now, were there then, and were not heard."""
    gone: int
    """Members who were heard then and not now."""

    @property
    def total(self) -> int:
        return self.heard + self.missed

    @property
    def burst(self) -> bool:
        """Whether the earlier round lost far more than this one (McNemar's test)."""
        return self.missed - self.gone > 3 * math.sqrt(self.missed + self.gone)


def trials_against(earlier: Sample, later: Sample, answers: Answers) -> Trials:
    """Compare `answers`, from the later round, with an earlier round that covered their slice."""
    start, offsets = earlier.answers.slice.offset(answers.slice.cursor), earlier.answers.offsets
    then = offsets[offsets.searchsorted(start) : offsets.searchsorted(start + answers.slice.width)]
    return _trials(
        answers, among(answers.offsets + start, then), len(then), later, earlier.polled_at
    )


def _trials(
    answers: Answers, heard: NDArray[np.bool_], before: int, now: Sample, asked_at: Floats | float
) -> Trials:
    """`heard` says which of the answers were among the `before` who answered at `asked_at`."""
    latest = now.time if now.rounds == 1 else 2 * now.time - now.polled_at
    # Whoever answers two rounds of one poll heard that poll, so they say nothing of lost polls.
    valid = (answers.ages > latest + AGE_MARGIN - asked_at) & (asked_at < now.polled_at)
    successes, total = int(np.count_nonzero(heard & valid)), int(np.count_nonzero(valid))
    return Trials(successes, total - successes, before - int(np.count_nonzero(heard)))


class Delivery:
    def __init__(self, swept: bool = False) -> None:
        """`swept` is for an estimator that leans on the ledger, and on a ratio that holds still."""
        self._swept = swept
        self._start()

    def _start(self) -> None:
        # The prior keeps one miss among the first few trials from doubling the count.
        self._share = Proportion(DRIFT, prior=1.0, prior_trials=10)
        if self._swept:
            self._share.convincing = SWEPT_STEP
        self._ledger_serves = False
        self._settling = SETTLING_ROUNDS
        self._untried_rounds = 0
        self._silent_laps = 0.0
        self._steady_misses = self._steady_trials = self._steady_at = 0.0

    @property
    def ratio(self) -> float:
        return max(LEAST_DELIVERY, self._share.mean)

    @property
    def variance(self) -> float:
        return self._share.variance

    @property
    def measured(self) -> float | None:
        return self._share.mean if self._share.measured else None

    @property
    def misses(self) -> tuple[float, float]:
        """The misses and the trials that the ratio rests on, less some of their luck."""
        misses, trials = self._share.failures
        reach = STEADY_REACH * math.sqrt(misses)
        steady = trials * self._steady_misses / self._steady_trials if self._steady_trials else 0.0
        return max(misses - reach, min(misses + reach, steady)) if misses > 20 else misses, trials

    @property
    def stepped_at(self) -> float:
        return self._share.stepped_at

    @property
    def unsure(self) -> bool:
        return self._share.suspicious or (self._settling > 0 and self.ratio < LOSSLESS)

    @property
    def recheck_share(self) -> float:
        """How much of the last slice to ask again: all of it in doubt, little on a clean path."""
        if self.unsure:
            return 1.0
        if self.ratio >= LOSSLESS:
            return 0.02
        # Where the ledger gives the precision, a recheck has only to watch for a step.
        return 0.04 if self._ledger_serves else 0.1

    def observe(self, trials: Trials, time: float) -> None:
        """Take in fresh trials. Those of a burst are true of that round, but of no other."""
        if trials.total and not trials.burst:
            stepped_at = self._share.stepped_at
            self._share.observe(trials.heard, trials.total, time)
            if self._share.stepped_at != stepped_at:
                self._settling = SETTLING_ROUNDS
                self._steady_misses = self._steady_trials = 0.0
            self._average(trials, time)

    def observe_lap(self, sample: Sample, observation: Observation) -> Trials:
        """Take in the ledger's trials, and return them. Called once for each sample."""
        answers, recall = sample.answers, observation.recall
        self.pass_rounds(sample.rounds, None if answers.count else answers.slice.probability)
        asked_at = recall.asked_at(answers.offsets)
        fresh = answers.slice.probability >= SHORT_LAP
        if not fresh:
            asked_at[asked_at < self._share.stepped_at] = -math.inf
        trials = _trials(answers, observation.known, len(recall.offsets), sample, asked_at)
        self._ledger_serves = self._swept and 2 * trials.total > answers.count
        if fresh:
            self.observe(trials, sample.time)
        # A batch that does not fit tells of an outage that is over.
        elif trials.total and self._share.surprise(trials.heard, trials.total) < OUTLIER:
            self._share.refine(trials.heard, trials.total, sample.time)
            self._average(trials, sample.time)
        return trials

    def _average(self, trials: Trials, time: float) -> None:
        keep = math.exp(min(0.0, self._steady_at - time) / STEADY_MEMORY)
        self._steady_misses = keep * self._steady_misses + trials.missed
        self._steady_trials = keep * self._steady_trials + trials.total
        self._steady_at, self._untried_rounds = time, 0

    def pass_rounds(self, rounds: int, silent_laps: float | None) -> None:
        """`silent_laps` is how much of the ring they asked, if nobody at all answered."""
        self._settling -= rounds
        self._untried_rounds += rounds
        self._silent_laps = self._silent_laps + silent_laps if silent_laps else 0.0
        left = self._silent_laps >= 3 and (1 - self.ratio) ** self._silent_laps < UNLIKELY_SILENCE
        # The next audience may be on another path.
        if (left or self._untried_rounds > STALE_ROUNDS) and self._share.measured:
            self._start()
