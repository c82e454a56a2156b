"""The default estimator: the tracker (tracker.py), with calm rounds taken in batches (batch.py)."""

from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.filters.adaptive.batch import Batch
from source_agent.estimation.filters.adaptive.counts import Counts
from source_agent.estimation.filters.adaptive.tracker import Tracker
from source_agent.estimation.filters.interface import Estimate, Lap, SweepEstimator


class Adaptive(SweepEstimator):
    _tracker: Tracker
    """It exists only from the first round on, and not while the estimator rests."""

    def __init__(self) -> None:
        self._resting = True
        self._batch: Batch | None = None
        self._behind = 0.0
        """Seconds by which the tracker's clock is behind ours."""
        self._observed = True
        """Whether a round has come since our clock last moved."""

    def rest(self) -> None:
        del self._tracker
        self._resting, self._batch, self._behind = True, None, 0.0

    def resume(self, members: float, heard: int, delivery: float, hazard: float) -> None:
        self._tracker, self._resting = Tracker.after_whole(members, heard, delivery, hazard), False

    def predict(self, seconds: float) -> None:
        self._behind += seconds
        self._observed = False

    def correct(self, observation: Observation) -> None:
        self._step(Counts.of(observation))

    def correct_calmly(self, observation: Observation) -> None:
        counts = Counts.of(observation)
        thin = 2 * counts.width < tuning.BATCH_SHARE * RING
        if self._resting or not (thin and counts.continues) or counts.since_poll:
            self._step(counts)
            return
        if not self._batch and (outlook := self._tracker.outlook()):
            self._batch = Batch(outlook)
        if not (self._batch and self._batch.add(counts, self._behind)):
            self._step(counts)
        elif self._batch.full:
            self._end_batch()
        self._observed = True

    def suppose(self, observation: Observation) -> Estimate:
        self._catch_up()
        branch = self._tracker.branch()
        branch.correct(Counts.of(observation))
        return branch.estimate

    def estimate(self) -> Estimate:
        if not self._observed:
            self._catch_up()
        mean, variance = self._tracker.estimate
        news = self._batch.news if self._batch else 0.0
        return Estimate(mean + self._tracker.slope * self._behind + news, variance)

    def lap(self) -> Lap:
        return self._tracker.lap

    def _step(self, counts: Counts) -> None:
        if self._resting:
            self._tracker, self._resting = Tracker(), False
        self._catch_up()
        self._tracker.correct(counts)
        self._observed = True

    def _catch_up(self) -> None:
        self._end_batch()
        if self._behind:
            self._tracker.predict(self._behind)
            self._behind = 0.0

    def _end_batch(self) -> None:
        batch, self._batch = self._batch, None
        if batch and batch.rounds:
            middle = (batch.times[0] + batch.times[-1]) / 2
            self._tracker.predict(middle)
            self._tracker.correct(Counts.merged(batch.rounds))
            self._behind -= middle
