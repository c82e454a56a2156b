"""How fast members are replaced while the level stays as it is."""

import math

MEMORY_ROUNDS = 300
ENOUGH_LEAVERS = 100


class Turnover:
    def __init__(self) -> None:
        self._gone = 0.0
        self._asked = 0.0
        self._waited = 0.0
        self._ages = 0.0
        self._heard = 0.0

    @property
    def rate(self) -> float:
        """The share of members replaced in a second."""
        if self._waited < 1e-9:
            # Until the second lap there are only ages, whose mean is 1/rate in a steady group.
            return self._heard / self._ages if self._ages else 0.0
        gone = min(0.99, max(0.0, self._gone / self._asked))
        return -math.log1p(-gone) * self._asked / self._waited

    def note_ages(self, count: int, total: float) -> None:
        self._heard += count
        self._ages += total

    def correct(self, asked: float, waited: float, replaced: float) -> None:
        """Of `asked` members, last heard `waited` seconds ago in all, `replaced` have gone."""
        if asked:
            keep = 1 - 1 / MEMORY_ROUNDS
            self._gone = keep * self._gone + replaced
            self._asked = keep * self._asked + asked
            self._waited = keep * self._waited + waited
