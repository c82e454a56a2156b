"""The cohorts' sums, for as long as every round has a young slice.

A step costs far more than a round's ACKs, so calm rounds wait, and are taken several at a time.
Meanwhile the count moves by the newcomers who are heard, and by the rate of leaving.
"""

from typing import NamedTuple

import numpy as np

from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.deviance import poisson_deviance
from source_agent.estimation.evidence.ledger import HEARD_AT, JOINED
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.models.cohorts import passage as rows
from source_agent.estimation.models.cohorts.leaving import Leaving
from source_agent.estimation.models.cohorts.passage import Passage, YoungRounds
from source_agent.estimation.models.interface import Opinion
from source_agent.estimation.verdict import Kind, Verdict


class _Sums(NamedTuple):
    time: float
    members: float
    leave_rate: float
    usual_rate: float
    """Members a second: if leaves do not keep step with joins, and by the ages alone."""
    leavers: float
    """Those who have left unseen, which is also the variance of their number."""
    newcomers: float
    """Those whom the sweep has not reached."""
    variance: float
    """From the newcomers who were not heard, and from how fast members are leaving."""


class Count:
    def __init__(self, evidence: Evidence, time: float) -> None:
        self._evidence, self._bands = evidence, evidence.lifetimes.by_age
        self._rounds = YoungRounds(time)
        self._leaving = Leaving(time, evidence.lifetimes.rate)
        self._bands.revise(evidence.lifetimes.rate)
        self._answering = Proportion(tuning.SHARE_DRIFT, prior=1.0, prior_trials=2)
        """The share of newcomers who are heard when a young slice asks them."""
        self._sums: _Sums | None = None
        self._time = self._polled_at = time
        self._joins = self._joins_variance = self._surplus = self._surplus_variance = 0.0
        """Since the last step. The surplus is of leavers, over those who were expected."""
        self._join_rate = 0.0
        self._lost = self._loss_rate = self._renewed = 0.0
        """Of those whom the sweep heard: how many have left by their ages, and in a second."""
        self._unsure_laps, self._quiet_laps = 0.0, tuning.QUIET_LAPS

    def observe(self, observation: Observation, verdict: Verdict) -> None:
        calm = verdict.kind is Kind.NORMAL and self._is_calm(observation)
        # A change that came in this round must not be spread over those that wait.
        if self._rounds.waiting and not (calm or verdict.retry):
            self._step(mass_exit=False)
        self._add(observation, stands=not verdict.retry)
        if verdict.retry:
            return
        share, unsure = observation.answers.slice.probability, self._evidence.delivery.unsure
        self._quiet_laps += share
        # Old members who turn up again were taken for leavers, and so were others of this lap.
        self._unsure_laps = 1.0 if verdict.recovery or unsure else self._unsure_laps - share
        if not (calm and self._has_room(share)):
            self._step(verdict.mass_exit)
            self._sums = self._add_up() if self._quiet_laps < tuning.QUIET_LAPS else None

    def opinion(self, time: float) -> Opinion | None:
        sums, answering = self._sums, self._answering
        trusted = self._rounds.complete and self._unsure_laps <= 0 and not answering.suspicious
        if not (sums and trusted and answering.mean > tuning.LEAST_ANSWERING):
            return None
        left = sums.leave_rate * (time - sums.time)
        mean = sums.members + (1 - self._leaving.replaced) * (self._joins - left)
        leavers = sums.leavers + abs(left)
        variance = leavers + sums.variance + self._joins_variance
        mean *= self._evidence.delivery.unevenness
        return Opinion(mean, variance, leavers=leavers, newcomers=sums.newcomers)

    def _add(self, observation: Observation, stands: bool) -> None:
        sample, young = observation.sample, observation.sample.young
        assert young
        # A round that was no observation took its newcomers with it.
        gap = max(1.0, (sample.time - self._polled_at) / max(sample.young_age, 1e-3))
        stands_for, self._polled_at = gap / young.slice.probability, sample.time
        self._rounds.add(observation, stands, stands_for)
        weight = stands_for / max(tuning.LEAST_ANSWERING, self._answering.mean)
        self._joins += weight * young.count
        self._joins_variance += weight * (weight - 1) * (young.count + (stands_for > 2))
        if young.count:
            self._quiet_laps = 0.0

    def _is_calm(self, observation: Observation) -> bool:
        _, missed, gone = observation.trials
        due = self._evidence.lifetimes.hazard * observation.gap * len(observation.recall.offsets)
        self._surplus += gone - missed - due
        self._surplus_variance += due + 2 * missed
        young = observation.sample.young
        assert young
        newcomers = self._join_rate * observation.sample.young_age * young.slice.probability
        surprise = max(
            self._surplus**2 / (self._surplus_variance + tuning.LEAST_DUE),
            2 * poisson_deviance(young.count, newcomers + tuning.LEAST_NEW),
        )
        return surprise < tuning.DISAGREEMENT and self._leaving.lively < tuning.MOST_LIVELY

    def _has_room(self, share: float) -> bool:
        return (
            len(self._rounds.waiting) < tuning.BATCH_ROUNDS
            and self._polled_at - self._time < tuning.BATCH_SECONDS
            and self._rounds.width / RING + share < tuning.BATCH_SHARE
        )

    def _step(self, mass_exit: bool) -> None:
        passage, now = self._rounds.pass_on(), self._polled_at
        ledger, delivery = self._evidence.ledger, self._evidence.delivery.ratio
        seconds, self._time = max(1e-3, now - self._time), now
        size = ledger.size / delivery + ledger.newcomers.shape[1]
        usual = size * self._evidence.lifetimes.rate
        members, usual = (
            (self._sums.members, self._sums.usual_rate) if self._sums else (size, usual)
        )
        members = max(1.0, members)
        variance = (self._joins_variance + tuning.REPLACEMENT_NOISE * self._joins) / members**2
        self._leaving.predict(now, usual / members, self._joins / members, variance)
        self._join_rate = self._joins * self._answering.mean / seconds
        self._joins = self._joins_variance = self._surplus = self._surplus_variance = 0.0
        self._lost += self._loss_rate * seconds
        self._learn(passage, delivery, seconds, mass_exit)
        self._leaving.move_on(passage.share)
        self._renewed += passage.share

    def _learn(self, passage: Passage, delivery: float, seconds: float, mass_exit: bool) -> None:
        due, swept, back = passage.due, passage.swept, passage.back
        heard = int(np.count_nonzero(back[swept:]))
        self._answering.observe(heard, heard + passage.silent, self._time)
        if not due.shape[1]:
            return
        then, now = due[HEARD_AT] - due[JOINED], passage.asked_at - due[JOINED]
        stayed = self._bands.survival(then, now)
        self._lost -= swept - float(stayed[:swept].sum())

        # Loss silences as many of the last lap as it gives back. For the young, it is divided out.
        gone = 1.0 - back
        gone[swept:] = 1 - back[swept:] / delivery
        found, survivors = passage.found, float(stayed.sum())
        form = self._leaving.form(due[HEARD_AT], stayed)
        early, usual = float(stayed @ (self._time - passage.asked_at)), len(stayed) - survivors
        left, noise = float(gone.sum()) - found.shape[1], 2 * survivors * (1 - delivery)
        self._leaving.correct(form, early, usual, left, noise)

        # A mass exit takes all ages alike, and says nothing of how long members usually stay.
        if mass_exit:
            return
        self._bands.watch(then, now, seconds)
        (some,) = gone.nonzero()
        if len(some) or found.shape[1]:
            self._bands.count(
                np.concatenate([then[some], passage.missed_at - found[JOINED]]),
                np.concatenate([now[some], found[HEARD_AT] - found[JOINED]]),
                np.concatenate([gone[some], np.full(found.shape[1], -1.0)]),
            )

    def _recount(self) -> None:
        hazards, before = self._bands, self._bands.rates
        hazards.revise(self._evidence.lifetimes.rate)
        stayed, bands = self._stayed(self._evidence.ledger.swept())
        self._lost, self._loss_rate = len(stayed) - float(stayed.sum()), bands @ hazards.rates
        self._leaving.hand_over(bands @ (hazards.rates - before) / max(1.0, bands.sum()))
        self._renewed = 0.0

    def _stayed(self, members: Floats) -> tuple[Floats, Floats]:
        """Each one's chance to be there still, and those chances added up by band of age."""
        ages = self._time - members[JOINED]
        stayed = self._bands.survival(members[HEARD_AT] - members[JOINED], ages)
        return stayed, self._bands.by_band(ages, stayed)

    def _add_up(self) -> _Sums:
        if self._renewed >= tuning.RECOUNT_SHARE - 1e-6:
            self._recount()
        delivery = self._evidence.delivery.ratio
        ledger, hazards, rounds = self._evidence.ledger, self._bands, self._rounds.rounds
        kept = max(0.0, ledger.size - self._lost) / delivery
        young, bands = self._stayed(ledger.newcomers)

        # Each round's joins, on the part of the ring that has not been swept since.
        answering = max(tuning.LEAST_ANSWERING, self._answering.mean)
        times = np.maximum(rounds[rows.TIME], self._time - 1e9)
        ages, weights = self._time - times, rounds[rows.STANDS_FOR] / answering
        asked = np.maximum(rounds[rows.ARC_END], 0) - np.maximum(rounds[rows.ARC_START], 0)
        unswept = np.concatenate([[0], rounds[rows.END, :-1]])
        silent = np.maximum(unswept - answering * asked, 0) / RING
        each = weights * silent * hazards.survival(ages * 0, ages)
        unheard = rounds[rows.JOINS] * each
        others = float(unheard.sum())
        bands = bands + hazards.by_band(ages, unheard)
        newcomers = float(young.sum()) + others
        sparse = rounds[rows.STANDS_FOR] > 2
        variance = others + float(each**2 @ (rounds[rows.JOINS] + sparse))
        variance += self._answering.variance * (newcomers / answering) ** 2

        swept = rounds[rows.SWEPT] * (kept / max(1.0, rounds[rows.SWEPT].sum()))
        form = self._leaving.form(
            np.concatenate([times, ledger.newcomers[HEARD_AT]]),
            np.concatenate([swept + unheard, young]),
        )
        excess, of_leaving = self._leaving.moments(form)
        usual = self._lost / delivery + len(young) - float(young.sum())
        leavers = max(0.0, usual + excess)
        members = kept + newcomers + usual - leavers
        usual_rate = self._loss_rate / delivery + float(bands @ hazards.rates)
        rate = max(0.0, usual_rate + self._leaving.rate * members)
        variance += tuning.LEAVING_CAUTION * of_leaving
        return _Sums(self._time, members, rate, usual_rate, leavers, newcomers, variance)
