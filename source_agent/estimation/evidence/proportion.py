"""A share that is usually steady and sometimes steps: delivery, a label, the degraded.

Schaefer's filter follows the drift. It runs on worst-case variances, which keeps its gain
independent of the data and so its mean unbiased. A filter slow enough to be precise would take
minutes over a step, so a cumulative-sum test watches each side and restarts it from the trials
since the step.
"""

import math
from dataclasses import dataclass

from source_agent.estimation.evidence.deviance import binomial_deviance
from source_agent.estimation.evidence.schaefer import WORST_VARIANCE, Schaefer

SMALLEST_STEP = 0.05
"""The step that the test is keenest on. Smaller ones take longer, or are followed as drift."""
EDGE = 0.002
"""Nothing is taken to be surer than this, so that one odd trial is not infinitely surprising."""
SUSPICIOUS, CONFIRMING, CONVINCING = 4.0, 3.0, 11.0
"""Deviances: of a run worth a closer look, of a run less its oddest batch, and of a step."""
CAUGHT_UP = 4.0
"""A run ends at this many times the trials that the filter remembers. It has followed by then."""


@dataclass
class _Run:
    """The latest batches, for as long as they fit a step from `before` to `after` better."""

    before: float
    after: float
    since: float
    doubt: float
    """The variance of `before`, in that of one trial. It makes a long run less surprising."""
    successes: int = 0
    trials: int = 0
    oddest: tuple[float, int, int] = (0.0, 0, 0)

    def extend(self, successes: int, trials: int) -> bool:
        """Add a batch, and say whether the run goes on."""
        self.successes += successes
        self.trials += trials
        self.oddest = max(self.oddest, (self._deviance(successes, trials), successes, trials))
        counts = self.successes, self.trials
        fits = binomial_deviance(*counts, self.after) < binomial_deviance(*counts, self.before)
        return fits and self.trials * self.doubt < CAUGHT_UP

    @property
    def evidence(self) -> float:
        return self._deviance(self.successes, self.trials)

    def convinces(self, bar: float) -> bool:
        """A step lasts. One batch alone, however odd, may be a burst."""
        _, successes, trials = self.oddest
        rest = self._deviance(self.successes - successes, self.trials - trials)
        return self.evidence > bar and rest > CONFIRMING

    def _deviance(self, successes: int, trials: int) -> float:
        toward_step = (successes - trials * self.before) * (self.after - self.before) > 0
        deviance = binomial_deviance(successes, trials, self.before) if toward_step else 0.0
        return deviance / (1 + trials * self.doubt)


class Proportion:
    def __init__(self, drift: float, prior: float = 0.0, prior_trials: float = 0.0) -> None:
        """`drift` is the variance gained in a second, at a share of one half."""
        self.stepped_at = -math.inf
        self.convincing = CONVINCING
        """The deviance at which a step is taken for real."""
        self._drift = drift
        self._prior = prior, prior_trials
        self._filter: Schaefer | None = None
        self._time = 0.0
        self._runs: dict[float, _Run] = {}

    @property
    def measured(self) -> bool:
        return self._filter is not None

    @property
    def mean(self) -> float:
        return self._filter.mean if self._filter else self._prior[0]

    @property
    def variance(self) -> float:
        """The filter's worst-case variance, scaled back to the share that it found."""
        return self._doubt * self.mean * (1 - self.mean)

    @property
    def _doubt(self) -> float:
        return self._filter.variance / WORST_VARIANCE if self._filter else 1.0

    @property
    def suspicious(self) -> bool:
        """Whether a step may have begun."""
        return any(run.evidence > SUSPICIOUS for run in self._runs.values())

    @property
    def failures(self) -> tuple[float, float]:
        """The failures and trials that it remembers, or a sudden run of them if they were rare."""
        if not self._filter:
            return 0.0, 0.0
        share, trials = 1 - self._filter.mean, 1 / max(self._doubt, 1e-9)
        run = self._runs.get(-SMALLEST_STEP)
        worse = run and run.trials - run.successes > 4 * share * run.trials
        if (
            run
            and worse
            and (share < EDGE or (share < SMALLEST_STEP / 2 and run.evidence > SUSPICIOUS))
        ):
            return run.trials - run.successes, run.trials
        return share * trials, max(0.0, trials - self._prior[1])

    def surprise(self, successes: int, trials: int) -> float:
        """A batch's deviance, allowing for our own uncertainty."""
        if not self._filter:
            return 0.0
        return binomial_deviance(successes, trials, _inside(self.mean)) / (1 + trials * self._doubt)

    def observe(self, successes: int, trials: int, time: float, coverage: float = 0.0) -> None:
        """Take in fresh trials. `coverage` is the share of the whole population that they are."""
        if not trials:
            return
        step = self._find_step(successes, trials, time) if self._filter else None
        if step:
            self._filter = Schaefer(step.successes / step.trials, WORST_VARIANCE / step.trials)
            self._runs.clear()
            self.stepped_at = step.since
        if not step or coverage == 1:
            self.refine(successes, trials, time, coverage)

    def refine(self, successes: int, trials: int, time: float, coverage: float = 0.0) -> None:
        """Take in trials that add precision, but are too old to tell of a step."""
        if not trials:
            return
        trial_variance = WORST_VARIANCE * (1 - coverage)
        if self._filter:
            self._filter.predict(self._drift * (time - self._time))
            self._filter.correct(successes, trials, trial_variance)
        else:
            prior, weight = self._prior[0], self._prior[1] * (1 - coverage)
            total = weight + trials
            self._filter = Schaefer((prior * weight + successes) / total, trial_variance / total)
        self._time = time

    def restart(self, share: float, trials: float, time: float) -> None:
        """Begin again from a share that is worth so many trials."""
        self._filter = Schaefer(share, WORST_VARIANCE / trials) if trials else None
        self._time = time
        self._runs.clear()

    def move_to(self, share: float) -> None:
        """Take a share that was learned in another way."""
        self._filter = Schaefer(share, self._filter.variance if self._filter else WORST_VARIANCE)
        self._runs.clear()

    def _find_step(self, successes: int, trials: int, time: float) -> _Run | None:
        before = _inside(self.mean)
        for size in (-SMALLEST_STEP, SMALLEST_STEP):
            run, after = self._runs.pop(size, None), _inside(before + size)
            if not run and (successes - trials * before) * (after - before) > 0:
                run = _Run(before, after, time, self._doubt)
            if run and run.extend(successes, trials):
                self._runs[size] = run
                if run.convinces(self.convincing):
                    return run
        return None


def _inside(probability: float) -> float:
    return min(1 - EDGE, max(EDGE, probability))
