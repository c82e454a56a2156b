"""Sweep sampling, with interacting Kalman filters.

Model: the group is a Poisson crowd around a level, which moves as one of several regimes has it
(regimes.py, motion.py). A filter runs for each regime (bank.py). A round gives them two
observations (equations.py): how its count differs from that of the same slice a lap ago
(stretches.py, survival.py), and how many of those who answered have only just joined.

The filters count the members whose ACKs arrive. The delivery ratio is divided out last, so that
learning it better moves nothing in them.
"""

from copy import copy

import numpy as np

from protocol.sampling import RING
from source_agent.estimation.evidence.observation import Estimate, Observation
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.evidence.shortfall import Shortfalls
from source_agent.estimation.filters.adaptive import equations, regimes
from source_agent.estimation.filters.adaptive.bank import Bank
from source_agent.estimation.filters.adaptive.motion import (
    INFLOW,
    LEVEL,
    MOVING,
    RECENT,
    SLOPE_BY,
    STEP_BY,
    TURNOVER,
    YOUTH,
    motion,
)
from source_agent.estimation.filters.adaptive.regimes import Cause
from source_agent.estimation.filters.adaptive.stillness import Stillness
from source_agent.estimation.filters.adaptive.stretches import STATE_SIZE, Stretches
from source_agent.estimation.filters.adaptive.survival import Survival
from source_agent.estimation.filters.interface import Lap, Outlook, Review, SweepEstimator

LEAST_LEVEL = 3.0
LEAST_TURNOVER = 2e-4
"""Noise is relative to the level and to the turnover, but neither may stick at 0."""
LIKELY_TURNOVER = 0.01
DELIVERY_STEP = 0.04
"""A change of this much in one round is a step in the loss, and no longer its fine-tuning."""
MOST_LIVELY = 0.3
"""With more weight than this on the lively regimes, no round may wait."""
POLL_MEMORY = 100
"""Rounds, or a lap if that is shorter."""


class Adaptive(SweepEstimator):
    _bank: Bank
    _stretches: Stretches
    """Both exist only from the first round on, and not while it rests."""

    def __init__(self) -> None:
        self._survival = Survival()
        self._shortfalls = Shortfalls()
        self._stillness = Stillness()
        self._delivery = 1.0
        self._interval = 0.0
        self._asked = 0.0
        """All the rounds' p, added up."""
        self._unchanged = 0
        """The width of the ring, back from the cursor, that answered just as it did a lap ago."""
        self._since_poll = 0.0
        """The mean age of the polls that the last lap answered."""

    def rest(self) -> None:
        if self._asked:
            del self._bank, self._stretches
        self._asked = 0.0

    def resume(self, members: float, heard: int, delivery: float, hazard: float) -> None:
        self._start(members * delivery, youth=0.0, p=1.0)
        self._bank.means[:, TURNOVER] = hazard
        self._stretches.open(self._bank, RING, heard, delivery)
        self._survival = Survival(hazard, members)
        self._delivery, self._asked, self._since_poll = delivery, 1.0, 0.0
        self._unchanged = RING if heard == members else 0

    def predict(self, seconds: float) -> None:
        self._interval = seconds = max(seconds, 1e-3)
        self._stretches.waits += seconds
        state = self._bank.mean
        scales = np.full(MOVING, max(state[LEVEL], 0) + LEAST_LEVEL)
        scales[TURNOVER] = abs(state[TURNOVER]) + LEAST_TURNOVER
        # A live clock never gives the same step twice, and the motion is dear to work out.
        self._bank.predict(motion(float(f"{seconds:.3g}")), scales)

    def review(self, observation: Observation, expected: Estimate, repeats: int) -> Review:
        short, wary = (
            self._shortfalls.is_short(observation, expected),
            self._shortfalls.expects_bursts,
        )
        if not short or repeats >= (2 if wary else 1):
            return Review(short)
        # On a path with no record of bursts, members have most likely left: say so now.
        return Review(short, ask_again=True, meanwhile=None if wary else self._if_true(observation))

    def note_burst(self) -> None:
        self._shortfalls.note_burst()

    def correct(self, observation: Observation) -> None:
        self._take_in(observation)
        self._shortfalls.accept(observation)
        if self._interval:
            self._bank.favour(regimes.STANDING, self._stillness.favour(observation, self._interval))

    def _if_true(self, observation: Observation) -> Estimate:
        """The estimate that a round would give. Only the parts that it moves are branched."""
        branch = copy(self)
        branch._bank, branch._stretches = self._bank.branch(), self._stretches.branch()
        branch._survival = copy(self._survival)
        branch._take_in(observation)
        return branch.estimate()

    def _take_in(self, observation: Observation) -> None:
        answers, recall = observation.answers, observation.recall
        p = answers.slice.probability
        youth = equations.youth(np.maximum(answers.ages - observation.since_poll, 0))
        if self._asked and abs(observation.delivery / self._delivery - 1) > DELIVERY_STEP:
            self._allow_for_a_step()
        self._delivery = observation.delivery
        self._survival.note_ages(answers.ages)
        self._unchanged = self._unchanged + answers.slice.width if observation.unchanged else 0
        weight = min(1.0, max(p, 1 / POLL_MEMORY))
        self._since_poll += weight * (observation.since_poll - self._since_poll)
        if not recall.continues:
            self._stretches = Stretches()

        # While p is probing upward, each round says more than all before it.
        if p > 2 * self._asked:
            self._start(answers.count, youth, p)
        else:
            self._correct_filters(observation, youth)
        self._asked += p
        if recall.room:
            self._stretches.open(self._bank, answers.slice.width, answers.count, self._delivery)

    def estimate(self) -> Estimate:
        state, lap, delivery = self._bank.mean, self._stretches.lap, self._delivery
        returns = self._returns(state)
        mean, variance = equations.present_size(self._bank, lap, returns, delivery)
        # Nobody came, left or was lost in a whole lap, so the lap's count is the group.
        size = float(lap.counts.sum()) if self._unchanged >= RING else mean / delivery
        late = self._latecomers(state)
        return Estimate(size + late, variance / delivery**2 + late)

    def outlook(self) -> Outlook | None:
        bank, stretches, delivery = self._bank, self._stretches, self._delivery
        if bank.weights @ regimes.LIVELY > MOST_LIVELY:
            return None
        state = bank.mean
        returns = self._returns(state)
        slot = int(np.where(stretches.widths, stretches.starts, RING).argmin())
        chance = 0.0 if stretches.starts[slot] else float(returns[slot])
        new, size = np.zeros(STATE_SIZE), -returns * stretches.lap.widths
        new[slot], new[LEVEL], size[LEVEL] = -chance, 1, 1
        level, inflow, outflow, recent, turnover = state[:MOVING].tolist()
        # A lap that has repeated the one before is exact, and the round that ends it must not wait.
        exact = self._unchanged >= RING
        return Outlook(
            level=level,
            level_slope=inflow + outflow,
            earlier=float(state[slot]),
            returns=chance,
            variance=bank.covariance(new, new),
            leverage=0.0 if exact else bank.covariance(new, size) / delivery,
            luck=0.0 if exact else 1.0,
            slope=0.0 if exact else (inflow + outflow) / delivery,
            youth=max(0.0, 2 * YOUTH * (recent + turnover * max(level, 1))),
            youth_of=equations.youth,
            reach=RING if exact else RING - self._unchanged,
        )

    def lap(self) -> Lap:
        state, delivery = self._bank.mean, self._delivery
        now = float(state[LEVEL]) / delivery + self._latecomers(state)
        return Lap(float(self._stretches.lap.widths @ state) / delivery, now)

    def _latecomers(self, state: Floats) -> float:
        """Whoever joins while a poll holds has not heard it, and is silent until the next."""
        joins = float(state[TURNOVER] * state[LEVEL] + state[INFLOW]) / self._delivery
        return max(0.0, joins) * self._since_poll

    def _start(self, count: float, youth: float, p: float) -> None:
        mean, deviations = np.zeros((2, STATE_SIZE))
        mean[LEVEL], deviations[LEVEL] = count / p, (count + 1) ** 0.5 / p
        mean[RECENT] = deviations[RECENT] = youth / (2 * p * YOUTH)
        deviations[TURNOVER] = LIKELY_TURNOVER
        self._bank = Bank(regimes.STARTING_WEIGHTS, mean, deviations**2)
        self._stretches = Stretches()

    def _allow_for_a_step(self) -> None:
        """Delivery has stepped, and the level with it. What looked like a slope was only that."""
        bank = self._bank
        for slope in SLOPE_BY.values():
            bank.assign(slope, np.zeros(STATE_SIZE))
        bank.widen(slice(None), regimes.JUMP_SIZE * bank.mean[LEVEL] * STEP_BY[Cause.LEAVES])
        bank.weights = regimes.CALM_WEIGHTS

    def _correct_filters(self, observation: Observation, youth: float) -> None:
        bank, stretches, answers = self._bank, self._stretches, observation.answers
        count, p, mean = answers.count, answers.slice.probability, bank.mean
        overlap = stretches.take(answers.slice.width, observation.recall)

        # A group can lose no more than it has, but a crowd can be of any size. It is of
        # newcomers, or of old members who are back from an outage.
        for cause, regime in regimes.JUMPS.items():
            bank.widen(regime, max(0.0, count / p - mean[LEVEL]) * STEP_BY[cause])
        bank.correct(equations.youth_equation(bank.means, youth, p, mean, self._interval / p))
        returns = self._returns(bank.means)
        bank.correct(equations.count_equation(bank.means, count, p, overlap, returns))
        back, rounds = observation.returned, observation.rounds
        self._survival.correct(bank.mean, stretches, self._delivery, overlap.counts, back, rounds)

    def _returns(self, states: Floats) -> Floats:
        return self._survival.chances(states, self._stretches, self._delivery)
