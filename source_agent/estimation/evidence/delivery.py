"""The share of due ACKs that arrive, lost polls and lost ACKs together.

It is the share of the trials (trials.py) that succeed. Fresh trials come from asking part of the
last slice again, and tell of a change at once. The ledger's trials are free and many, but a lap
old. The verdict says which of them show the usual loss.
"""

import math

from source_agent.estimation import tuning
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.trials import Trials


class Delivery:
    def __init__(self, swept: bool = True) -> None:
        """`swept` is for an estimator that leans on the ledger, and on a ratio that holds still."""
        self._swept = swept
        self._start()

    def _start(self) -> None:
        step = tuning.SWEPT_DELIVERY_STEP if self._swept else tuning.STEP
        self._share = Proportion(tuning.DELIVERY_DRIFT, 1.0, tuning.DELIVERY_PRIOR_TRIALS, step)
        self.ratio = 1.0
        self._ledger_serves = False
        self._settling = tuning.SETTLING_ROUNDS
        self._untried_rounds = 0
        self._silent_laps = 0.0
        self._steady_misses = self._steady_trials = self._steady_at = 0.0

    @property
    def variance(self) -> float:
        return self._share.variance

    @property
    def measured(self) -> float | None:
        return self._share.mean if self._share.measured else None

    @property
    def misses(self) -> tuple[float, float]:
        """The misses and the trials that the ratio rests on, drawn toward a longer average."""
        misses, trials = self._share.failures
        if misses <= tuning.STEADY_MISSES or not self._steady_trials:
            return misses, trials
        reach = math.sqrt(tuning.DISAGREEMENT * misses)
        steady = trials * self._steady_misses / self._steady_trials
        return max(misses - reach, min(misses + reach, steady)), trials

    @property
    def stepped_at(self) -> float:
        return self._share.stepped_at

    @property
    def unsure(self) -> bool:
        return self._share.suspicious or (self._settling > 0 and self.ratio < tuning.LOSSLESS)

    @property
    def recheck_share(self) -> float:
        """How much of the last slice to ask again: all while unsure, little on a clean path."""
        if self.unsure:
            return 1.0
        if self.ratio >= tuning.LOSSLESS:
            return tuning.RECHECK_CLEAN
        return tuning.RECHECK_SWEPT if self._ledger_serves else tuning.RECHECK_LOSSY

    def surprise(self, trials: Trials) -> float:
        """The deviance of some trials from the ratio."""
        return self._share.surprise(trials.heard, trials.total)

    def observe(self, trials: Trials, time: float) -> None:
        """Take in fresh trials."""
        if trials.total:
            stepped_at = self._share.stepped_at
            self._share.observe(trials.heard, trials.total, time)
            if self._share.stepped_at != stepped_at:
                self._settling = tuning.SETTLING_ROUNDS
                self._steady_misses = self._steady_trials = 0.0
            self._average(trials, time)

    def observe_lap(self, observation: Observation, trials: Trials) -> None:
        """Take in the ledger's trials."""
        answers, time = observation.answers, observation.sample.time
        fresh = answers.slice.probability >= tuning.SHORT_LAP
        current = fresh or observation.recall.visits[0].polled_at >= self._share.stepped_at
        self._ledger_serves = self._swept and current and 2 * trials.total > answers.count
        if fresh:
            self.observe(trials, time)
        elif current and trials.total:
            self._share.refine(trials.heard, trials.total, time)
            self._average(trials, time)

    def pass_rounds(self, observation: Observation) -> None:
        """Forget a ratio that is out of date, as the next audience may be on another path."""
        answers, rounds = observation.answers, observation.rounds
        self._settling -= rounds
        self._untried_rounds += rounds
        laps = 0.0 if answers.count else self._silent_laps + rounds * answers.slice.probability
        self._silent_laps = laps
        left = laps >= tuning.SILENT_LAPS and (1 - self.ratio) ** laps < tuning.UNLIKELY_SILENCE
        if (left or self._untried_rounds > tuning.STALE_ROUNDS) and self._share.measured:
            self._start()

    def _average(self, trials: Trials, time: float) -> None:
        keep = math.exp(min(0.0, self._steady_at - time) / tuning.STEADY_MEMORY)
        self._steady_misses = keep * self._steady_misses + trials.missed
        self._steady_trials = keep * self._steady_trials + trials.total
        self._steady_at, self._untried_rounds = time, 0
        self.ratio = max(tuning.LEAST_DELIVERY, self._share.mean)
