"""Which newcomers the young slices of the last lap asked, and what the sweep then found of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.sampling import RING
from source_agent.estimation import tuning
from source_agent.estimation.evidence.ledger import HEARD_AT, PLACE, Visit, table_of
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Floats

END, TIME, SWEPT, ARC_START, ARC_END, JOINS, STANDS_FOR = range(7)
"""The rows of the table of rounds: where its slice ends, when it began, and its count. Then its
young slice, the count there, and the joins that each of those stands for."""


class Passage(NamedTuple):
    """What the sweep found on an arc, beside what was known of it. The tables are the ledger's."""

    share: float
    due: Floats
    """Those who were heard there: first by the last lap, then by young slices."""
    swept: int
    """How many are of the first kind."""
    asked_at: Floats
    back: NDArray[np.bool_]
    found: int
    """Those who answer now, and were there but not heard a lap ago."""
    silent: int
    """Newcomers whom a young slice had asked in vain."""


class YoungRounds:
    def __init__(self, began: float) -> None:
        self.rounds = np.array([[RING, -np.inf, 0, 0, 0, 0, 0]], float).T
        self.waiting: list[Observation] = []
        self.width = 0
        """Of the slices that wait."""
        self._began = began
        self._rows: list[tuple[float, ...]] = []

    @property
    def complete(self) -> bool:
        """Whether they cover a whole lap."""
        return bool(self.rounds[TIME, 0] > -np.inf)

    def add(self, observation: Observation, stands: bool, stands_for: float) -> None:
        """Keep a round for the next passage. Of one that does not stand, only the young count."""
        young, swept = observation.sample.young, observation.answers
        assert young
        arc = self.width + swept.slice.offset(young.slice.cursor)
        if stands:
            self.waiting.append(observation)
            self.width += swept.slice.width
        asked = self.width + RING, observation.sample.time, swept.count * stands
        self._rows.append((*asked, arc, arc + young.slice.width, young.count, stands_for))

    def pass_on(self) -> Passage:
        """Move the cursor over the rounds that wait."""
        waiting, width = self.waiting, self.width
        rounds = np.concatenate([self.rounds, np.array(self._rows, float).T], axis=1)
        places, heard_at = table_of([_as_visit(it) for it in waiting])
        joined = heard_at - np.concatenate([it.answers.ages for it in waiting])
        ends = np.array([it.answers.slice.width for it in waiting]).cumsum()
        due, swept = self._due(ends)
        times = np.array([it.sample.time for it in waiting])
        asked_at = times[ends.searchsorted(due[PLACE], "right")]

        back, strange = np.zeros(due.shape[1], bool), np.ones(len(places), bool)
        if len(strange):
            match = np.minimum(places.searchsorted(due[PLACE]), len(strange) - 1)
            # A host that has restarted may have its old phase, but not its old age.
            same_stay = joined[match] < due[HEARD_AT] + tuning.AGE_MARGIN
            back = (places[match] == due[PLACE]) & same_stay
            strange[match[back]] = False
        places, joined = places[strange], joined[strange]
        new = joined > rounds[TIME, rounds[END].searchsorted(places, "right")]
        found, places, joined = len(new) - int(np.count_nonzero(new)), places[new], joined[new]
        first = rounds.take(rounds[TIME].searchsorted(joined), axis=1, mode="clip")
        asked = (first[ARC_START] <= places) & (places < first[ARC_END])
        # Whoever joined before the first young slice was not asked by it.
        silent = int(np.count_nonzero(asked & (joined > rounds[TIME, int(not self.complete)])))

        self.rounds = rounds[:, rounds[END].searchsorted(width, "right") :]
        self.rounds[END] -= width
        self.rounds[ARC_START : ARC_END + 1] -= width
        self.waiting, self._rows, self.width = [], [], 0
        return Passage(width / RING, due, swept, asked_at, back, found, silent)

    def _due(self, ends: NDArray[np.int64]) -> tuple[Floats, int]:
        """Those who were heard since the young slices began, and how many of them by the sweep."""
        tables = [table_of([visit for it in self.waiting for visit in it.recall.visits])]
        swept = int(np.count_nonzero(tables[0][HEARD_AT] >= self._began))
        for observation, end in zip(self.waiting, ends.tolist(), strict=True):
            if observation.recall.newcomers.size:
                tables.append(table := observation.recall.newcomers.copy())
                table[PLACE] += end - observation.answers.slice.width
        due = np.concatenate(tables, axis=1)
        return due.compress(due[HEARD_AT] >= self._began, axis=1), swept


def _as_visit(observation: Observation) -> Visit:
    answers, time = observation.answers, observation.sample.time
    return Visit(answers.slice.width, answers.offsets, time=time)
