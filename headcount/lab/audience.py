"""Who is in a group, and when: the truth that the simulator and the swarm play back."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocol.errors import SetupError

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

MAX_MEMBERS = 10_000_000
# A week of 200,000 members who stay half an hour each fits. A stay takes 16 bytes.
MAX_STAYS = 80_000_000
# When members joined of whom we know only that they were there first.
LONG_AGO = -86_400.0
# The exponent of Zipf's law: the first of 140 channels has 41% of the audience.
POPULARITY = 1.5


@dataclass(frozen=True, eq=False)
class Audience:
    """One entry a stay, in no order. A member is present at t when join <= t < leave.

    A negative join lies before the start, and an infinite leave never comes. `duration` is the
    span that the audience was made for, or infinite. The arrays may be read-only.
    """

    joins: Floats
    leaves: Floats
    duration: float

    def size_at(self, times: ArrayLike) -> Counts:
        """How many members are present at each of the times."""
        first, founders, later_joins, leaves = self._changes
        times = np.asarray(times, dtype=np.float64)
        joined = founders * (times >= first) + later_joins.searchsorted(times, "right")
        return np.asarray(joined - leaves.searchsorted(times, "right"), dtype=np.int64)

    def spread(self, channels: int, rng: np.random.Generator) -> list["Audience"]:
        """Give each stay a channel. The first few are popular, and most have next to nobody."""
        if channels == 1:
            return [self]
        weights = np.arange(1, channels + 1) ** -POPULARITY
        ends = rng.multinomial(len(self.joins), weights / weights.sum()).cumsum()
        stays = np.split(rng.permutation(len(self.joins)), ends[:-1])
        return [Audience(self.joins[own], self.leaves[own], self.duration) for own in stays]

    @cached_property
    def _changes(self) -> tuple[float, int, Floats, Floats]:
        # Those who joined together at the start are only counted, so a still group stays small.
        first = float(self.joins.min(initial=math.inf))
        later_joins, leaves = self.joins[self.joins > first], self.leaves[self.leaves < math.inf]
        later_joins.sort()
        leaves.sort()
        return first, len(self.joins) - len(later_joins), later_joins, leaves

    @classmethod
    def still(cls, members: int) -> Self:
        """A group that nobody joins or leaves."""
        _check_members(members)
        return cls(np.broadcast_to(LONG_AGO, members), np.broadcast_to(math.inf, members), math.inf)

    @classmethod
    def steady(
        cls, members: int, lifetime: float, duration: float, rng: np.random.Generator
    ) -> Self:
        """An M/M/∞ group with a mean of `members`, stationary from time 0 to `duration`."""
        _check_members(members)
        arrivals = members * duration / lifetime
        _check_stays(members + arrivals)
        ages = rng.exponential(lifetime, rng.poisson(members))
        joins = np.concatenate([-ages, rng.uniform(0, duration, rng.poisson(arrivals))])
        # Lifetimes have no memory: what is left of one at time 0 is as long as a whole one.
        return cls(joins, joins.clip(0) + rng.exponential(lifetime, len(joins)), duration)

    @classmethod
    def following(
        cls,
        times: ArrayLike,
        counts: ArrayLike,
        lifetime: float | None,
        rng: np.random.Generator,
        duration: float | None = None,
    ) -> Self:
        """A group whose size is the rounded straight line through (times, counts), in time order.

        The curve opens and closes seats. With a `lifetime`, seats also change hands, at the
        rate that gives that mean stay, except while the curve alone sends members away faster.
        """
        times, counts = np.asarray(times, np.float64), np.asarray(counts, np.float64)
        end = float(times[-1]) if duration is None else duration
        inside = (times > 0) & (times <= end)
        first, last = np.interp([0, end], times, counts)
        times, counts = np.r_[0, times[inside], end], np.r_[first, counts[inside], last]
        _check_members(counts.max())
        churn = np.zeros(len(times) - 1) if lifetime is None else _churn(times, counts, lifetime)
        handovers = churn @ (counts[:-1] + counts[1:]) / 2
        _check_stays(counts[0] + np.diff(counts).clip(0).sum() + handovers)

        joins, leaves = _seats(times, counts, rng)
        if lifetime is not None:
            founders = joins == LONG_AGO
            joins[founders] = -rng.exponential(lifetime, np.count_nonzero(founders))
            joins, leaves = _hand_over(joins, leaves, times, np.r_[0, churn.cumsum()], rng)
        return cls(joins, leaves, end)


def _seats(times: Floats, counts: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The fewest stays that follow the curve. When it falls, anyone is as likely to go."""
    sizes = np.floor(counts + 0.5).astype(np.int64)
    steps = np.diff(sizes)
    joins = np.full(sizes[0] + steps.clip(0).sum(), LONG_AGO)
    leaves = np.full(len(joins), math.inf)
    present = np.arange(sizes.max())
    joined = sizes[0]
    for i in np.flatnonzero(steps):
        before, after, step = sizes[i], sizes[i + 1], abs(steps[i])
        # The size changes wherever the line passes half-way between two whole numbers.
        levels = min(before, after) + 0.5 + np.arange(step)
        share = (levels - counts[i]) / (counts[i + 1] - counts[i])
        moments = times[i] + share * (times[i + 1] - times[i])
        if after > before:
            present[before:after] = np.arange(joined, joined + step)
            joins[joined : joined + step] = moments
            joined += step
        else:
            going = rng.choice(before, step, replace=False)
            leaves[present[going]] = moments
            present[going] = -1
            tail = present[after:before]
            present[going[going < after]] = tail[tail >= 0]
    return joins, leaves


def _churn(times: Floats, counts: Floats, lifetime: float) -> Floats:
    """For each piece of the curve, how often a seat changes hands on average."""
    mean_size = (counts[:-1] + counts[1:]) / 2
    sent_away = (-np.diff(counts)).clip(0) / mean_size.clip(1)
    return np.asarray((np.diff(times) / lifetime - sent_away).clip(0))


def _hand_over(
    opens: Floats, closes: Floats, times: Floats, clock: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Cut seats into stays. `clock` is the mean number of cuts in a seat up to each of `times`.

    Laid end to end on that clock, the seats make one line, and the cuts one Poisson process.
    """
    start, stop = np.interp(opens, times, clock), np.interp(closes, times, clock)
    edges = np.r_[0, (stop - start).cumsum()]
    cuts = rng.uniform(0, edges[-1], rng.poisson(edges[-1]))
    cuts.sort()
    bounds = cuts.searchsorted(edges)
    cuts += np.repeat(start - edges[:-1], np.diff(bounds))
    cuts = np.interp(cuts, clock, times)
    joins, leaves = np.insert(cuts, bounds[:-1], opens), np.insert(cuts, bounds[1:], closes)
    # Rounding may put a cut a hair outside its seat.
    return joins, np.maximum(joins, leaves, out=leaves)


def _check_members(members: float) -> None:
    if not 0 <= members <= MAX_MEMBERS:
        raise SetupError(
            f"an audience of {members:,.0f} is out of range; give 0 to {MAX_MEMBERS:,} members"
        )


def _check_stays(stays: float) -> None:
    if not stays <= MAX_STAYS:
        raise SetupError(
            f"this audience needs about {stays:,.0f} stays, and the limit is {MAX_STAYS:,}; "
            "give a shorter --duration or a longer --lifetime"
        )
