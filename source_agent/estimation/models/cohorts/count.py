"""Counts the members who were heard and have not left, and weighs that against the filters.

With a young slice, every member has been heard: on its last turn, or as it joined. Each counts for
its chance of having stayed since (hazards.py, leaving.py). So the only luck is in who left.

Some newcomers are silent: those outside a narrowed slice, receivers of the first release, and
those whose packets are lost. The sweep finds them later, which measures their share, and the
newcomers who were heard stand in for them meanwhile. The fewer are heard, the more say the filters
keep. They have all of it while the record is in doubt.
"""

from typing import NamedTuple

import numpy as np

from protocol.sampling import RING
from source_agent.estimation.evidence.age_bands import AgeBands
from source_agent.estimation.evidence.deviance import poisson_deviance
from source_agent.estimation.evidence.observation import Estimate
from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.sample import Floats, Sample
from source_agent.estimation.filters.adaptive import equations
from source_agent.estimation.models.cohorts import register as rows
from source_agent.estimation.models.cohorts.leaving import Leaving
from source_agent.estimation.models.cohorts.register import HEARD_AT, JOINED, Passage, Register

DRIFT = 3e-6
LEAST_ANSWERING = 0.05
QUIET_LAPS = 2.0
"""After so long without a join, the young slice has nothing to add."""
REAPPEARING = 9.0
"""The deviance of more old members turning up than loss explains, as after an outage."""
RECOUNT = 20
"""The whole register is gone through once the sweep has renewed one part in so many."""
MISTRUST = 1.5
"""How much the doubt about leaves tells against this count. The filters follow a fall sooner."""
LUCK_CAUTION, CAUTION, LIVELINESS = 1.2, 2.0, 0.15
"""Real audiences leave in waves that no regime has. So the variances of who left and of how fast
are raised by the first two. The third is the share that is kept of the filters' other doubt."""
APART = 9.0
"""A squared difference between the two counts, in variances, that chance does not explain."""


class _Count(NamedTuple):
    time: float
    members: float
    leave_rate: float
    usual_rate: float
    """Members a second: if leaves do not keep step with joins, and by the ages alone."""
    leavers: float
    """Those who have left unseen, which is also the variance of their number."""
    newcomers: float
    """Those whom the sweep has not reached."""
    unheard_variance: float
    leaving_variance: float
    kinks: float


class Cohorts:
    def __init__(self, time: float) -> None:
        self._register = Register()
        self._hazards = AgeBands()
        self._leaving = Leaving(time)
        self._answering = Proportion(DRIFT, prior=1.0, prior_trials=2)
        """The share of newcomers who are heard when a young slice asks them."""
        self._count: _Count | None = None
        self._time = self._polled_at = time
        self._joins = self._joins_variance = 0.0
        """Since the last step."""
        self._lost = self._loss_rate = self._renewed = 0.0
        """Of those whom the sweep heard: how many have left by their ages, and in a second."""
        self._doubtful_laps, self._quiet_laps = 0.0, QUIET_LAPS

    def add(self, sample: Sample, stands: bool) -> None:
        """Keep a round that asked a young slice, until the next step."""
        young = sample.young
        assert young
        # A round that was no observation took its newcomers with it.
        gap = max(1.0, (sample.time - self._polled_at) / max(sample.young_age, 1e-3))
        stands_for, self._polled_at = gap / young.slice.probability, sample.time
        self._register.add(sample, stands, stands_for)
        weight = stands_for / max(LEAST_ANSWERING, self._answering.mean)
        self._joins += weight * young.count
        self._joins_variance += weight * (weight - 1) * (young.count + (stands_for > 2))
        if young.count:
            self._quiet_laps = 0.0

    def step(self, delivery: float, settled: bool) -> None:
        """Take in the rounds that wait. `settled` says that the delivery ratio can be relied on."""
        if not self._register.waiting:
            return
        passage, now = self._register.pass_on(), self._polled_at
        seconds, self._time = max(1e-3, now - self._time), now
        size = max(1.0, self._register.swept.shape[1] / delivery + self._register.young.shape[1])
        members, usual = (self._count.members, self._count.usual_rate) if self._count else (size, 0)
        members = max(1.0, members)
        doubt = (self._joins_variance + 0.05 * self._joins) / members**2
        self._leaving.predict(now, usual / members, self._joins / members, doubt)
        self._joins = self._joins_variance = 0.0
        self._lost += self._loss_rate * seconds
        self._learn(passage, delivery, seconds)
        self._leaving.move_on(passage.share)

        self._quiet_laps += passage.share
        found, missable = len(passage.missed_at), passage.swept * (1 - delivery) + 0.3
        reappear = found > 1.5 * missable and poisson_deviance(found, missable) > REAPPEARING
        self._doubtful_laps = (
            1.0 if reappear or not settled else self._doubtful_laps - passage.share
        )
        self._renewed += passage.share
        if self._renewed * RECOUNT >= 0.999:
            self._recount()
        self._count = self._add_up(delivery)

    def refine(self, filtered: Estimate, shared: float, luck: float, time: float) -> Estimate:
        """Improve on the filters' estimate.

        Of its variance, `shared` comes from lost packets and is in this count too. `luck` is how
        many more members the last lap is known to have had than its ACKs suggest.
        """
        count, answering = self._count, self._answering
        trusted = self._register.complete and self._doubtful_laps <= 0 and not answering.suspicious
        if not (count and trusted and answering.mean > LEAST_ANSWERING):
            return filtered
        if self._quiet_laps >= QUIET_LAPS:
            return filtered
        left = count.leave_rate * (time - count.time)
        mean = count.members + luck + (1 - self._leaving.replaced) * (self._joins - left)
        leavers = count.leavers + abs(left)
        both = shared + leavers
        own = count.unheard_variance + self._joins_variance + count.kinks
        apart = mean - filtered.mean
        own += max(0.0, apart**2 - APART * (filtered.variance + own + count.leaving_variance + 1))
        theirs = max(count.newcomers, filtered.variance / equations.CAUTION - both) + 1e-9
        weight = theirs / (theirs + own + MISTRUST * count.leaving_variance)
        variance = (
            shared + LUCK_CAUTION * leavers + weight * (own + CAUTION * count.leaving_variance)
        )
        variance += ((1 - weight) ** 2 + LIVELINESS * weight) * max(0.0, filtered.variance - both)
        return Estimate(max(0.0, filtered.mean + weight * apart), variance)

    def _learn(self, passage: Passage, delivery: float, seconds: float) -> None:
        due, swept, back = passage.due, passage.swept, passage.back
        self._answering.observe(
            heard := int(np.count_nonzero(back[swept:])), heard + passage.silent, self._time
        )
        if not due.shape[1]:
            return
        then, now = due[HEARD_AT] - due[JOINED], passage.asked_at - due[JOINED]
        stayed = self._hazards.survival(then, now)
        self._lost -= swept - float(stayed[:swept].sum())

        # Loss silences as many of the last lap as it gives back. For the young, it is divided out.
        gone = 1.0 - back
        gone[swept:] = 1 - back[swept:] / delivery
        found, survivors = passage.found, float(stayed.sum())
        form = self._leaving.form(due[HEARD_AT], stayed)
        early, usual = float(stayed @ (self._time - passage.asked_at)), len(stayed) - survivors
        left, luck = float(gone.sum()) - found.shape[1], 2 * survivors * (1 - delivery)
        excess = self._leaving.correct(form, early, usual, left, luck)

        # A mass exit takes all ages alike, and says nothing of how long members usually stay.
        lasting = self._leaving.shift * float(stayed @ (now - then))
        if excess - lasting > max(usual + lasting, 0.01 * survivors):
            return
        self._hazards.watch(then, now, seconds)
        (some,) = gone.nonzero()
        if len(some) or found.shape[1]:
            self._hazards.count(
                np.concatenate([then[some], passage.missed_at - found[JOINED]]),
                np.concatenate([now[some], found[HEARD_AT] - found[JOINED]]),
                np.concatenate([gone[some], np.full(found.shape[1], -1.0)]),
            )

    def _recount(self) -> None:
        hazards, before = self._hazards, self._hazards.rates
        hazards.revise()
        stayed, bands = self._stayed(self._register.swept)
        self._lost, self._loss_rate = len(stayed) - float(stayed.sum()), bands @ hazards.rates
        self._leaving.hand_over(bands @ (hazards.rates - before) / max(1.0, bands.sum()))
        self._renewed = 0.0

    def _stayed(self, members: Floats) -> tuple[Floats, Floats]:
        """Each one's chance to be there still, and those chances added up by band of age."""
        ages = self._time - members[JOINED]
        stayed = self._hazards.survival(members[HEARD_AT] - members[JOINED], ages)
        return stayed, self._hazards.by_band(ages, stayed)

    def _add_up(self, delivery: float) -> _Count:
        register, hazards, rounds = self._register, self._hazards, self._register.rounds
        heard = register.swept.shape[1]
        kept = max(0.0, heard - self._lost) / delivery
        young, bands = self._stayed(register.young)

        # Each round's joins, on the part of the ring that has not been swept since.
        answering = max(LEAST_ANSWERING, self._answering.mean)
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
            np.concatenate([times, register.young[HEARD_AT]]),
            np.concatenate([swept + unheard, young]),
        )
        excess, doubt = self._leaving.moments(form)
        usual = self._lost / delivery + len(young) - float(young.sum())
        leavers = max(0.0, usual + excess)
        members = kept + newcomers + usual - leavers
        usual_rate = self._loss_rate / delivery + float(bands @ hazards.rates)
        rate = max(0.0, usual_rate + self._leaving.rate * members)
        kinks = self._leaving.kinks(form)
        return _Count(
            self._time, members, rate, usual_rate, leavers, newcomers, variance, doubt, kinks
        )
