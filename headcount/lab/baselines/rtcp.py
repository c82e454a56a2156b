"""RTCP's member table (RFC 3550, section 6.3): everyone reports, and the sender keeps a list.

Modelled: the interval with its 5 s minimum and its random factor, timer reconsideration, reverse
reconsideration, the back-off of BYEs, and the timeout after five intervals. Simplified: members
share one table, of which a newcomer knows as many entries as it has heard reports.

The session is under way at time 0, but the source starts to listen then, as Headcount does.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from headcount.lab.audience import Audience, Floats
from headcount.lab.baselines.common import BaselineRun, Conditions

MIN_INTERVAL = 5.0
TIMEOUT_INTERVALS = 5
PROMPT_BYE_MEMBERS = 50
# Reconsideration makes intervals longer by this factor, so they are drawn shorter.
COMPENSATION = math.e - 1.5
# Time moves in steps of a second, or longer ones in a run that would need more than this many.
MAX_STEPS = 20_000

Indices = NDArray[np.intp]


def with_bye(audience: Audience, conditions: Conditions, rng: np.random.Generator) -> BaselineRun:
    """Every member that leaves says so."""
    return _at_equal_cost(audience, conditions, rng, says_bye=True)


def without_bye(
    audience: Audience, conditions: Conditions, rng: np.random.Generator
) -> BaselineRun:
    """Members vanish, as they do for Headcount, and must time out."""
    return _at_equal_cost(audience, conditions, rng, says_bye=False)


def _at_equal_cost(
    audience: Audience, conditions: Conditions, rng: np.random.Generator, says_bye: bool
) -> BaselineRun:
    """Churn and loss move RTCP off its nominal rate, so a coarse first run corrects the setting."""

    def run(rate: float, step: float) -> BaselineRun:
        return _run(audience, conditions, _Session(rate, conditions.ack_loss, says_bye, rng), step)

    rate = max(conditions.acks_per_second, 1e-3)
    trial = run(rate, step=4)
    spent = trial.acks.mean() / conditions.interval if trial.acks.any() else rate
    at_minimum = np.nanmax(trial.estimates, initial=0) <= rate * MIN_INTERVAL
    if spent > rate or not at_minimum:
        rate *= min(max(rate / spent, 0.25), 4)
    return run(rate, step=1)


def _run(
    audience: Audience, conditions: Conditions, session: "_Session", step: float
) -> BaselineRun:
    times = conditions.times
    end = times.max(initial=0) + conditions.interval
    step = max(step, end / MAX_STEPS)
    clock = step * np.arange(math.ceil(end / step) + 1)
    counted, heard = np.zeros(len(clock)), np.zeros(len(clock))

    founders = (audience.joins <= 0) & (audience.leaves > 0)
    session.start(audience.leaves[founders])
    later = np.flatnonzero((audience.joins > 0) & (audience.joins < end))
    later = later[audience.joins[later].argsort()]
    joins, leaves = audience.joins[later], audience.leaves[later]
    done = 0
    while done < len(clock) - 1:
        # Work on the whole table is done once a batch of steps: several times an interval.
        steps = int(min(max(session.interval / 10 / step, 5), 300, len(clock) - 1 - done))
        now, until = clock[done], clock[done + steps]
        session.review(now, step)
        arriving = slice(*joins.searchsorted([now, until], "right"))
        session.admit(joins[arriving], leaves[arriving])
        busy = session.busy_before(until)
        for n in range(done + 1, done + steps + 1):
            session.advance(busy, clock[n - 1], clock[n])
            counted[n], heard[n] = session.counted, session.heard
        done += steps

    read_at = clock.searchsorted(times + min(conditions.interval, step) - step / 2)
    estimates = np.where(heard[read_at] > 0, counted[read_at], np.nan)
    estimates[(heard[read_at] == 0) & (times >= MIN_INTERVAL)] = 0
    acks = np.diff(np.interp(np.r_[times, end], clock, heard).round())
    return BaselineRun(estimates, acks.astype(np.int64))


@dataclass
class _Members:
    """One entry for each member that is present, has a BYE to send, or is still in the table."""

    joins: Floats  # infinite once it has been seen to join
    leaves: Floats  # infinite once it has been seen to leave
    previous: Floats  # tp: its last report, or when it joined or left
    timer: Floats  # tn; infinite once it is gone
    baseline: Floats  # the session's count of reports when it joined, or of BYEs when it left
    last_heard: Floats  # NaN while not in the table
    has_reported: NDArray[np.bool_]
    is_leaving: NDArray[np.bool_]
    is_counted: NDArray[np.bool_]  # in the source's own table

    @classmethod
    def new(cls, joins: Floats, leaves: Floats) -> "_Members":
        never, unheard = np.full(len(joins), np.inf), np.full(len(joins), np.nan)
        flags = (np.zeros(len(joins), np.bool_) for _ in range(3))
        return cls(joins.copy(), leaves.copy(), joins.copy(), never, -never, unheard, *flags)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        if not kept.all():
            vars(self).update({name: column[kept] for name, column in vars(self).items()})

    def extend(self, more: "_Members") -> None:
        if len(more.joins):
            for name, column in vars(more).items():
                setattr(self, name, np.concatenate([getattr(self, name), column]))


class _Session:
    def __init__(self, rate: float, loss: float, says_bye: bool, rng: np.random.Generator) -> None:
        self._rate, self._loss, self._says_bye, self._rng = rate, loss, says_bye, rng
        self._members = _Members.new(np.empty(0), np.empty(0))
        self._table = self._reviewed_table = 0  # `members` and `pmembers`
        self._reports = self._byes = 0
        self.counted = 0

    @property
    def heard(self) -> int:
        return self._reports + self._byes

    @property
    def interval(self) -> float:
        """Td, for a member that knows the whole table."""
        return max(MIN_INTERVAL, self._table / self._rate)

    def start(self, leaves: Floats) -> None:
        """Members who know each other already, each somewhere in its interval."""
        size = self._table = self._reviewed_table = len(leaves)
        members = self._members = _Members.new(np.full(size, np.inf), leaves)
        members.timer = self.interval * self._rng.random(size) * self._rng.uniform(0.8, 1.2, size)
        members.last_heard = (members.timer - self.interval).clip(max=0)
        members.previous[:] = -np.inf
        members.has_reported[:] = True

    def admit(self, joins: Floats, leaves: Floats) -> None:
        self._members.extend(_Members.new(joins, leaves))

    def review(self, now: float, step: float) -> None:
        """Time members out (6.3.5), and bring timers forward if the table has shrunk (6.3.4)."""
        members = self._members
        limit = TIMEOUT_INTERVALS * max(self.interval, step)
        self._forget(np.flatnonzero(members.last_heard < now - limit))
        members.keep(np.isfinite(members.timer) | np.isfinite(members.last_heard))
        if self._table < self._reviewed_table:
            shrink = max(self._table, 1) / self._reviewed_table
            staying = ~members.is_leaving
            for times in (members.timer, members.previous):
                times[staying] = now + shrink * (times[staying] - now)
        self._reviewed_table = self._table

    def busy_before(self, until: float) -> Indices:
        members = self._members
        soon = (members.timer <= until) | (members.leaves <= until) | (members.joins <= until)
        return np.flatnonzero(soon)

    def advance(self, busy: Indices, before: float, now: float) -> None:
        members = self._members
        if len(joining := busy[members.joins[busy] <= now]):
            self._restart(joining, members.joins[joining], self._reports)
            members.joins[joining] = np.inf
        if len(leaving := busy[members.leaves[busy] <= now]):
            self._leave(leaving)
        due = busy[members.timer[busy] <= now]
        # In a crowd, the first reports make the others reconsider. So the first go first.
        size = max(int(4 * self._rate * (now - before)), 16)
        if len(due) > size:
            due = due[members.timer[due].argsort()]
        while len(due):
            self._expire(due[:size], before, now)
            due, size = due[size:], 2 * size

    def _restart(self, who: Indices, when: Floats, packets: int) -> None:
        """Begin as the only member that one knows of (6.3.2, and 6.3.7 for a BYE)."""
        members = self._members
        members.baseline[who], members.previous[who] = packets, when
        members.timer[who] = when + self._randomised(np.full(len(who), MIN_INTERVAL / 2))

    def _leave(self, who: Indices) -> None:
        members = self._members
        members.timer[who] = np.inf
        saying = who[members.has_reported[who] & self._says_bye]
        if self._table < PROMPT_BYE_MEMBERS:
            self._send_byes(saying)
        else:
            members.is_leaving[saying] = True
            self._restart(saying, members.leaves[saying], self._byes)
        members.leaves[who] = np.inf

    def _expire(self, who: Indices, before: float, now: float) -> None:
        """Draw the interval anew, and send if it is over too (6.3.6)."""
        members = self._members
        while len(who):
            leaving, fired = members.is_leaving[who], members.timer[who]
            packets = np.where(leaving, self._byes, self._reports) - members.baseline[who]
            known = 1 + np.where(leaving, packets, np.minimum(packets, self._table - 1))
            is_initial = leaving | ~members.has_reported[who]
            interval = np.maximum(MIN_INTERVAL / (1 + is_initial), known / self._rate)
            members.timer[who] = members.previous[who] + self._randomised(interval)
            sends = members.timer[who] <= fired
            if leaving.any():
                self._send_byes(who[sends & leaving])
            reports = sends & ~leaving
            self._send_reports(who[reports], fired[reports].clip(before), interval[reports])
            who = who[~sends & (members.timer[who] <= now)]

    def _send_reports(self, who: Indices, when: Floats, interval: Floats) -> None:
        members = self._members
        members.previous[who], members.has_reported[who] = when, True
        members.timer[who] = when + self._randomised(np.maximum(interval, MIN_INTERVAL))
        who = self._delivered(who)
        self._reports += len(who)
        self._table += int(np.count_nonzero(np.isnan(members.last_heard[who])))
        self.counted += len(who) - int(np.count_nonzero(members.is_counted[who]))
        members.last_heard[who], members.is_counted[who] = members.previous[who], True

    def _send_byes(self, who: Indices) -> None:
        self._members.timer[who] = np.inf
        who = self._delivered(who)
        self._byes += len(who)
        self._forget(who)

    def _forget(self, who: Indices) -> None:
        members = self._members
        self._table -= int(np.count_nonzero(np.isfinite(members.last_heard[who])))
        self.counted -= int(np.count_nonzero(members.is_counted[who]))
        members.last_heard[who], members.is_counted[who] = np.nan, False

    def _delivered(self, who: Indices) -> Indices:
        return who[self._rng.random(len(who)) >= self._loss] if self._loss else who

    def _randomised(self, interval: Floats) -> Floats:
        return interval * self._rng.uniform(0.5, 1.5, len(interval)) / COMPENSATION
