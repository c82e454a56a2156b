"""A census that is given samples made by hand, with no wire and no network."""

import numpy as np

from protocol.sampling import NOBODY, RING, Slice
from source_agent.estimation.census import Census
from source_agent.estimation.evidence.sample import Answers, Sample
from source_agent.estimation.filters.adaptive import Adaptive

LONG_AGO = -86_400.0


class Sweep:
    """A round a second, and a lap in `lap` rounds. Members are numbered in the order of joining."""

    def __init__(self, members, lap=1, young=False, seed=1):
        self.census, self.time, self.rng = Census(Adaptive()), 0.0, np.random.default_rng(seed)
        self.phases, self.joined = np.empty(0, np.int64), np.empty(0)
        self.there = np.empty(0, bool)
        self.width, self._young = RING // lap, young
        self.join(members, LONG_AGO)

    @property
    def size(self):
        return int(self.there.sum())

    @property
    def explanation(self):
        return self.census.explanation()

    def join(self, count, at=None):
        self.phases = np.r_[self.phases, self.rng.integers(RING, size=count)]
        self.joined = np.r_[self.joined, np.full(count, self.time - 0.5 if at is None else at)]
        self.there = np.r_[self.there, np.ones(count, bool)]

    def churn(self, joins, stay):
        self.there &= self.rng.random(len(self.there)) > 1 / stay
        self.join(self.rng.poisson(joins))

    def round(self, silent=(), loss=0.0):
        """`silent` members, and a share `loss` of the others, go unheard. Returns the verdict."""
        wanted = self.census.wanted()
        cursor = (wanted.last.cursor + wanted.last.width) % RING if wanted.last else 0
        asked = wanted.ask_again or Slice(1, cursor, self.width)
        heard = self.there & (self.rng.random(len(self.there)) >= loss)
        heard[list(silent)] = False
        answers, young = self._answers(asked, heard), None
        if self._young:
            behind = Slice(1, (asked.cursor + asked.width) % RING, RING - asked.width)
            young = self._answers(behind, heard & (self.joined > self.time - 1))
        senders = {("", False): answers.offsets.tolist()}
        nobody, labels = self._answers(NOBODY, heard), {"": answers.count}
        self.census.observe(
            Sample(self.time, self.time, answers, nobody, labels, 0, senders, young, 1.0)
        )
        self.time += 1
        return self.explanation.verdict

    def run(self, rounds, **faults):
        return [self.round(**faults) for _ in range(rounds)]

    def named(self):
        """The numbers of the members that the roll has given up."""
        roll = self.census.roll()
        return set(np.flatnonzero(~np.isin(self.phases, roll.phases[roll.beliefs >= 0.5])).tolist())

    def _answers(self, asked, heard):
        offsets = (self.phases - asked.cursor) % RING
        (inside,) = (heard & (offsets < asked.width)).nonzero()
        inside = inside[offsets[inside].argsort()]
        return Answers(asked, offsets[inside], self.time - self.joined[inside])
