"""Everything that is learned about one group, from its samples.

Each sample is compared with the ledger, yields trials of delivery, and corrects the estimator.
A sample may be doubted, because it falls short or looks like an outage. Nothing is learned from
it: its slice is asked again, and the new answer takes its place.

An estimator that is made for a sweep has two shortcuts. It rests while the group is asked whole
(roll_call.py), and it takes calm rounds several at a time (backlog.py).
"""

from dataclasses import replace

import numpy as np

from protocol.sampling import RING, Slice
from source_agent.estimation.evidence.churn import Churn
from source_agent.estimation.evidence.delivery import Delivery, Trials, trials_against
from source_agent.estimation.evidence.ledger import Ledger
from source_agent.estimation.evidence.observation import Estimate, Observation
from source_agent.estimation.evidence.sample import Codes, Sample
from source_agent.estimation.evidence.shares import Shares
from source_agent.estimation.explanation import Explanation
from source_agent.estimation.filters.adaptive.batch import MAX_WIDTH, Batch
from source_agent.estimation.filters.interface import Estimator, Lap, Review, SweepEstimator
from source_agent.estimation.members import Members, Roll
from source_agent.estimation.models.cohorts.count import Cohorts
from source_agent.estimation.models.presence.beliefs import FIRST_LAPS, Presence
from source_agent.estimation.models.presence.sampled import LastLap, refine
from source_agent.estimation.models.presence.turn import turn_of
from source_agent.estimation.models.presence.whole import RollCall
from source_agent.estimation.outage import has_hole
from source_agent.estimation.wanted import Wanted

MAX_FOLLOWED, MAX_FOLLOWED_A_ROUND = 100_000, 20_000
"""Past either, a group's members are not followed one by one."""
MAX_COHORTS, LEAST_P_FOR_COHORTS = 300_000, 2e-4
"""Past either, no young slice is read. That caps the members and rounds that are kept for it."""
LEAST_DELIVERY = 0.9
"""Below it the luck of lost packets outweighs that of joins, and a young slice does not pay."""
COUNTED_CHURN = 0.1
"""From this p up, joins and leaves are counted. Below it they are read from the ages."""


class Census:
    def __init__(self, estimator: Estimator) -> None:
        self.delivery = Delivery(swept=isinstance(estimator, SweepEstimator))
        self.lifetimes = Churn()
        self.shares = Shares()
        self._estimator = estimator
        self._sweeper = estimator if isinstance(estimator, SweepEstimator) else None
        self._ledger = Ledger()
        self._presence: Presence | None = None
        self._roll_call: RollCall | None = None
        self._backlog: Batch | None = None
        self._cohorts: Cohorts | None = None
        self._last_was_short = False
        self._estimate: Estimate | None = None
        """The estimator's own."""
        self._lap: tuple[Lap, LastLap] | None = None
        self._members: Members | None = None
        self._stood = 0.0
        """The count after the last sample that stands."""
        self._time: float | None = None
        """The estimator's clock. None until it has something to go on."""
        self._probed = 0.0
        self._last: Sample | None = None
        self._doubted: list[Sample] = []
        self._outage = False
        """Whether the last of them looked like one."""

    @property
    def last_slice(self) -> Slice | None:
        """What the last sample that stands covered."""
        return self._last.answers.slice if self._last else None

    @property
    def reads_young(self) -> bool:
        """Whether the answers to a young slice would be of use."""
        last = self.last_slice
        fits = self._ledger.size <= MAX_COHORTS and (
            not last or last.probability >= LEAST_P_FOR_COHORTS
        )
        return self._sweeper is not None and fits and self.delivery.ratio >= LEAST_DELIVERY

    def wanted(self) -> Wanted:
        retry = self._doubted[-1].answers.slice if self._doubted else None
        may_hold = not retry and not self.delivery.unsure
        recheck = self.delivery.recheck_share
        return Wanted(self.last_slice, retry, recheck, self.reads_young, may_hold)

    def explanation(self) -> Explanation | None:
        """How the count after the last round came about."""
        if not self._members:
            return None
        mode = "whole" if self._roll_call else "probing" if self._time is None else "sampled"
        return Explanation(mode, "undecided" if self._doubted else "normal")

    def members(self) -> Members | None:
        return self._members

    def roll(self) -> Roll | None:
        """None unless every member is followed, and has had a turn. It changes nothing."""
        if not (self._presence and self._last):
            return None
        if self._roll_call:
            answers = self._last.answers
            heard = (answers.offsets + answers.slice.cursor) % RING
            silent = dict(self._roll_call.beliefs())
        elif self._ledger.complete:
            waiting = [it.answers for it in self._backlog.samples] if self._backlog else []
            recent = [(it.offsets + it.slice.cursor) % RING for it in waiting]
            heard = np.unique(np.concatenate([self._ledger.phases(), *recent]))
            silent = {member.phase: member.benefit for member in self._presence.silent}
        else:
            return None
        phases = np.concatenate([heard, np.fromiter(silent, np.int64)])
        beliefs = np.concatenate([np.ones(len(heard)), np.fromiter(silent.values(), float)])
        phases, first = np.unique(phases, return_index=True)
        return Roll(phases, beliefs[first])

    def wait(self, time: float) -> None:
        """A round that was no observation says nothing of the group: only uncertainty moves."""
        if self._roll_call and self._presence and self._last:
            count, variance = self._roll_call.estimate
            changes = 2 * self._presence.hazard * count * (time - self._last.time)
            self._members = Members.around(count, variance + changes)
            return
        self._clear_backlog()
        if self._time is not None:
            self._predict(time)
            self._estimate = self._estimator.estimate()
            self._lap = None
            self._show(time)

    def observe(self, sample: Sample) -> bool:
        """Take in a round. Returns whether it stands."""
        asked, last, roll_call = sample.answers.slice, self._last, self._roll_call
        if roll_call and last and asked == last.answers.slice:
            if not self._doubted and roll_call.repeats(sample, last):
                self._last = sample
                return True
            if not self._doubted and roll_call.interrupted(sample, last):
                self._doubted, self._outage = [sample], True
                self._members = roll_call.members.allowing(sample.answers.count, 0.0)
                return False
        if self._sweeper and asked.width == RING and sample.answers.count <= MAX_FOLLOWED_A_ROUND:
            self._call_roll(sample, self._sweeper)
        elif not self._probes_in_vain(sample):
            self._resume_sampling()
            if not self._observe_part(sample):
                return False
        self._last, self._doubted = sample, []
        return True

    def _call_roll(self, sample: Sample, sweeper: SweepEstimator) -> None:
        last, roll_call = self._last, self._roll_call
        if roll_call and last and sample.answers.slice == last.answers.slice:
            roll_call.catch_up(last)
            turn = roll_call.compare(sample, last)
        else:
            self._clear_backlog()
            recall = self._ledger.recall(sample.answers.slice)
            if not (self._presence and recall.continues) or roll_call:
                self._presence = Presence(sample.time)
            turn = turn_of(sample, Observation(sample.answers, recall, 1.0), self.shares.names)
            self._roll_call = roll_call = RollCall(self._presence, self.delivery, self.shares)
            self.lifetimes.count_from(self._presence.turnover)
            self._ledger, self._time, self._lap, self._last_was_short = Ledger(), None, None, False
            self._cohorts = None
            sweeper.rest()
        roll_call.observe(sample, turn)
        if sample.answers.count and self._doubted and not self._doubted[-1].answers.count:
            roll_call.note_lost_poll()
        self._members = roll_call.members

    def _resume_sampling(self) -> None:
        """Hand what the last whole round showed to the parts that rested."""
        roll_call, last, presence = self._roll_call, self._last, self._presence
        if not (roll_call and last and presence and self._sweeper):
            return
        roll_call.catch_up(last)
        codes = self.shares.resume(last, self.delivery.ratio)
        self._ledger.record(last, self._ledger.recall(last.answers.slice), codes)
        self._estimate, self._stood = roll_call.estimate, roll_call.estimate.mean
        self._sweeper.resume(self._stood, last.answers.count, self.delivery.ratio, presence.hazard)
        self._roll_call, self._time = None, last.time

    def _probes_in_vain(self, sample: Sample) -> bool:
        """While p climbs toward an empty group, there is nothing to start the filters for."""
        p = sample.answers.slice.probability
        started = self._time is not None or self._roll_call
        if started or not self._sweeper or sample.answers.count or p <= 2 * self._probed:
            return False
        self._probed += p
        recall = self._ledger.recall(sample.answers.slice)
        self._ledger.record(sample, recall, recall.codes[:0])
        self._members = Members.around(0.0, (1 + 1 / p) / p)
        return True

    def _observe_part(self, sample: Sample) -> bool:
        backlog = self._backlog
        if backlog and self._follows_on(sample) and backlog.add(sample, self.shares.degraded):
            self._try_delivery(sample)
            self._note_young(sample, stands=True)
            self._last_was_short = False
            if backlog.full or self.delivery.unsure:
                self._clear_backlog()
                self._open_backlog(sample)
        else:
            self._clear_backlog()
            if not self._observe_alone(sample):
                return False
            self._open_backlog(sample)
        self._stood = self._show(sample.time)
        self.shares.settle(self._stood)
        return True

    def _observe_alone(self, sample: Sample) -> bool:
        self._predict(sample.time)
        observation = self._observation(sample, since_poll=sample.time - sample.polled_at)
        review, codes = Review(), self.shares.encode(sample)
        if self._estimate:
            review = self._estimator.review(observation, self._estimate, len(self._doubted))
        self._note_young(sample, stands=not review.ask_again)
        if review.ask_again:
            self._doubted.append(sample)
            self._outage = has_hole(observation)
            self._show_doubt(observation, codes, None if self._outage else review.meanwhile)
            return False
        self._try_delivery(sample)
        self._correct(sample, observation, codes)
        self._last_was_short = review.short
        return True

    def _show_doubt(self, doubted: Observation, codes: Codes, meanwhile: Estimate | None) -> None:
        """Whichever reading of the round is shown, the interval has room for both."""
        before = self._members
        if meanwhile:
            self.shares.suppose(doubted, codes, self._stood)
            self._estimate, self._lap = meanwhile, None
            self._show(doubted.time, doubted=True)
        if before and self._members:
            count, p = doubted.answers.count, doubted.probability
            alone = Members.around(count / p, count / p**2)
            self._members = self._members.allowing(alone.low, before.high)

    def _note_young(self, sample: Sample, stands: bool) -> None:
        if not (sample.young and self._sweeper and self._follows_on(sample)):
            self._cohorts = None
            return
        self._cohorts = self._cohorts or Cohorts(sample.time)
        self._cohorts.add(sample, stands)

    def _observation(self, sample: Sample, since_poll: float) -> Observation:
        recall, ratio = self._ledger.recall(sample.answers.slice), self.delivery.ratio
        return Observation(sample.answers, recall, ratio, since_poll, sample.time, sample.rounds)

    def _correct(self, sample: Sample, observation: Observation, codes: Codes) -> None:
        trials = self.delivery.observe_lap(sample, observation)
        if observation.delivery != self.delivery.ratio:
            observation = replace(observation, delivery=self.delivery.ratio)
        self._estimator.correct(observation)
        self._estimate = self._estimator.estimate()
        self._follow_members(sample, observation, trials)
        self._ledger.record(sample, observation.recall, codes)
        self._tally_lap(observation)
        if self._cohorts:
            self._cohorts.step(self.delivery.ratio, settled=not self.delivery.unsure)
        self.shares.observe(sample, observation, codes, self._stood)
        self.lifetimes.departures.observe(observation, trials, self.delivery)
        # Newcomers hear of a poll's later rounds from nobody, so those show too few of them.
        if not observation.since_poll:
            self.lifetimes.correct(observation)

    def _follow_members(self, sample: Sample, observation: Observation, trials: Trials) -> None:
        recall, presence = observation.recall, self._presence
        known = self._ledger.size + (len(presence.silent) if presence else 0)
        crowded = max(sample.answers.count, len(recall.offsets)) > MAX_FOLLOWED_A_ROUND
        if crowded or known > MAX_FOLLOWED or not recall.room:
            presence = None
        elif recall.continues or sample.answers.slice.width == RING:
            presence = presence if presence and recall.continues else Presence(sample.time)
            turn = turn_of(sample, observation, self.shares.names)
            presence.note_surplus(trials, turn.gap)
            presence.observe(turn, self.delivery, measures_loss=False)
        else:
            presence = None
        self._presence = presence
        p = sample.answers.slice.probability / sample.rounds
        counted = presence and p >= COUNTED_CHURN and presence.laps > 1
        self.lifetimes.count_from(presence.turnover if presence and counted else None)

    def _tally_lap(self, observation: Observation) -> None:
        presence, self._lap = self._presence, None
        if not (presence and self._ledger.complete and self._sweeper):
            self.shares.add_silent(None)
            return
        self.shares.add_silent(presence.believed)
        if presence.laps >= FIRST_LAPS and self.delivery.ratio < 1:
            members = self._ledger.size + sum(presence.believed.values()) + presence.unheard
            leaves = members * presence.hazard * (observation.time - self._ledger.oldest)
            tally = LastLap(members, presence.strangers, leaves, 1 - self.delivery.ratio)
            self._lap = self._sweeper.lap(), tally

    def _follows_on(self, sample: Sample) -> bool:
        last, asked = self.last_slice, sample.answers.slice
        return last is not None and asked[:2] == (last.salt, (last.cursor + last.width) % RING)

    def _open_backlog(self, sample: Sample) -> None:
        salt, cursor, width = sample.answers.slice
        calm = not (self.delivery.unsure or self.shares.upset or self._last_was_short)
        thin = 2 * width < MAX_WIDTH and sample.time == sample.polled_at
        outlook = self._sweeper and calm and thin and self._sweeper.outlook()
        if outlook and self._time is not None and self._follows_on(sample):
            ahead = self._ledger.recall(Slice(salt, (cursor + width) % RING, MAX_WIDTH))
            self._backlog = Batch(outlook, ahead, self._time)

    def _clear_backlog(self) -> None:
        backlog, self._backlog = self._backlog, None
        if backlog and backlog.samples:
            merged = backlog.merged()
            codes = np.concatenate([self.shares.encode(sample) for sample in backlog.samples])
            self._predict(merged.time)
            self._correct(merged, self._observation(merged, since_poll=0.0), codes)

    def _show(self, time: float, doubted: bool = False) -> float:
        """Work out the count that the outside sees, and return it."""
        assert self._estimate
        mean, variance = self._estimate
        backlog, delivery = self._backlog, self.delivery
        drift = backlog.drift(time) if backlog else 0.0
        mean = max(0.0, mean + drift + (backlog.news if backlog else 0.0))
        of_ratio = delivery.variance * (mean / delivery.ratio) ** 2
        estimate, trust, luck = Estimate(mean, variance + of_ratio), 0.0, 0.0
        if self._lap:
            estimate, trust = refine(estimate, *self._lap, drift)
            luck = trust * (self._lap[1].members - self._ledger.size / delivery.ratio)
        if self._cohorts and not doubted:
            of_loss = (1 - trust) * (of_ratio + mean * (1 / delivery.ratio - 1))
            estimate = self._cohorts.refine(estimate, of_loss, luck, time)
        mean, variance = estimate
        if self._sweeper:
            least, most = self.shares.bounds()
            mean = min(most, max(least, mean))
        self._members = Members.around(mean, variance)
        return mean

    def _predict(self, time: float) -> None:
        if self._time is not None:
            self._estimator.predict(time - self._time)
            self.lifetimes.predict(time - self._time)
        self._time = time

    def _try_delivery(self, sample: Sample) -> None:
        if self._doubted:
            trials = trials_against(self._doubted[-1], sample, sample.answers)
            if trials.burst:
                self._estimator.note_burst()
            if self._outage:
                return  # it says nothing of the loss in other rounds
        # An estimator that sets a burst aside must not be corrected for it as well.
        elif self._last and sample.rechecked.count and not self._last_was_short:
            trials = trials_against(self._last, sample, sample.rechecked)
        else:
            return
        self.delivery.observe(trials, sample.time)
