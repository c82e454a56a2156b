"""How fast members come and go, from those who were seen to."""

import math

from source_agent.estimation.evidence.deviance import poisson_deviance

JOIN_MEMORY = 60.0
SLOW_MEMORY, FAST_MEMORY = 600.0, 20.0
"""Seconds, but no less than so many laps:"""
SLOW_LAPS, FAST_LAPS = 16, 1
STEP_UP, STEP_DOWN = 8.0, 5.0
"""The deviance, and the least number of leavers, of a step in the rate of leaving."""
MANY_LEAVERS, BALANCE = 50.0, 0.7
"""With so many, the rate of joins has this much say in the hazard, if the two are close."""
ODD_LEAVERS = 3.0
"""So many leavers do not yet make a habit."""


class Turnover:
    def __init__(self) -> None:
        self.hazard = 0.0
        """The share of members who leave in a second, mass exits aside."""
        self.habit = 0.0
        """The same without the first few leavers: a server that was stopped predicts no other."""
        self.leavers = 0.0
        """How many the hazard rests on."""
        self._exposure = self._fast_leavers = self._fast_exposure = 0.0
        self._joins = self._seconds = 0.0
        self._came = self._left = self._stayed = 0.0

    def joins_per_second(self) -> float | None:
        return self._joins / self._seconds if self._seconds else None

    @property
    def renewal(self) -> float:
        """The hazard that the latest joins suggest, if as many will leave."""
        return self._joins / self._stayed if self._stayed else 0.0

    def mean_lifetime(self) -> float | None:
        """None unless somebody has left for good in the last ten minutes or so."""
        return self._stayed / self._left if self._left > 1 / math.e else None

    def watch(self, members: float, share: float, lap: float) -> None:
        """A `share` of the ring, where `members` were, is asked again after `lap` seconds."""
        seconds = share * lap
        slow = math.exp(-min(seconds / SLOW_MEMORY, share / SLOW_LAPS))
        fast = math.exp(-min(seconds / FAST_MEMORY, share / FAST_LAPS))
        self._fade(members * lap, seconds, slow, fast)

    def watch_quietly(self, members: int, seconds: float, laps: int) -> None:
        """Several laps have passed in which nothing changed."""
        slow = math.exp(-min(seconds / SLOW_MEMORY, laps / SLOW_LAPS))
        fast = math.exp(-min(seconds / FAST_MEMORY, laps / FAST_LAPS))
        self._fade(members * seconds, seconds, slow, fast)

    def count(self, joins: int, left: int, leavers: float) -> None:
        """`left` have gone for good. `leavers` is the change in how many have probably gone."""
        self._joins += joins
        self._left += left
        self.leavers += leavers
        self._fast_leavers += leavers
        if self._exposure < 1e-9:
            return
        self._came += joins
        seen, due = max(0.0, self._fast_leavers), self.hazard * self._fast_exposure + 0.1
        step = STEP_UP if seen > due else STEP_DOWN
        if max(seen, due) > step and poisson_deviance(seen, due) > step * (1 + 0.005 * due):
            self.leavers, self._exposure = seen, self._fast_exposure
        self.hazard = max(0.0, self.leavers) / self._exposure
        # In a group that holds its size as many join, and joins are not mistaken for lost packets.
        if self.leavers > MANY_LEAVERS:
            more = self._came / self._stayed / self.hazard - 1
            self.hazard *= 1 + BALANCE * more / (1 + (more**2 * self.leavers / MANY_LEAVERS) ** 2)
        self.habit = max(0.0, self.leavers - ODD_LEAVERS) / self._exposure

    def _fade(self, exposure: float, seconds: float, slow: float, fast: float) -> None:
        self.leavers *= slow
        self._came *= slow
        self._left *= slow
        self._fast_leavers *= fast
        self._exposure = slow * self._exposure + exposure
        self._stayed = slow * self._stayed + exposure
        self._fast_exposure = fast * self._fast_exposure + exposure
        keep = math.exp(-seconds / JOIN_MEMORY)
        self._joins *= keep
        self._seconds = keep * self._seconds + JOIN_MEMORY * (1 - keep)
