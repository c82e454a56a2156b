"""Sweep sampling, with interacting Kalman filters."""

import numpy as np

from protocol.sampling import RING
from source_agent.estimation.adaptive.bank import LEVEL, Bank
from source_agent.estimation.adaptive.stretches import SLOTS, Stretches
from source_agent.estimation.adaptive.turnover import Turnover
from source_agent.estimation.interface import Estimate, Observation
from source_agent.estimation.sample import Floats, among

LEAST_NOISE = 0.02
LEAST_SCALE = 3.0


class Adaptive:
    def __init__(self) -> None:
        self._bank = Bank(SLOTS, 0.0, 0.0)
        self._stretches = Stretches()
        self._turnover = Turnover()
        self._started = False
        self._time = 0.0
        self._delivery = 1.0
        self._unchanged = 0

    def predict(self, seconds: float) -> None:
        self._time += seconds
        self._bank.predict(seconds, max(self._bank.mean[LEVEL], LEAST_SCALE))

    def correct(self, observation: Observation) -> None:
        answers, recall = observation.answers, observation.recall
        count, width = answers.count, answers.slice.probability
        self._delivery = observation.delivery
        if not recall.continues:
            self._stretches.clear()
        overlaps, before = self._stretches.take(answers.slice.width, recall)
        back = int(among(recall.offsets, answers.offsets).sum())
        same = back == count == len(recall.offsets) and np.isfinite(recall.polled_at).all()
        self._unchanged = self._unchanged + answers.slice.width if same else 0
        self._turnover.note_ages(count, float(answers.ages.sum()))

        if self._started:
            bank = self._bank
            bank.covariances[-1, LEVEL, LEVEL] += max(0.0, count / width - bank.mean[LEVEL]) ** 2
            levels = bank.means[:, LEVEL]
            forms, values, noise = self._equation(levels, count, width, overlaps, before)
            errors, leverage, variances = bank.foresee(forms, values)
            levels = levels + leverage[:, LEVEL] * errors / (variances + noise)
            bank.correct(*self._equation(levels, count, width, overlaps, before))
            stay = self._kept_by_level(bank.mean[LEVEL], bank.mean)
            due = before * stay
            waits = self._time - self._stretches.times
            self._turnover.correct(due.sum(), due @ waits, due.sum() - back)
        else:
            self._bank = Bank(SLOTS, count / width, (count + 1) / width**2)
            self._started = True
        if recall.room:
            self._stretches.open(self._bank, answers.slice.width, count, self._time, self._delivery)

    def estimate(self) -> Estimate:
        stretches, state = self._stretches, self._bank.mean
        widths = stretches.widths / RING
        returns = self._return_chance(state[LEVEL], state)
        form = -returns * widths
        form[LEVEL] = 1
        mean, variance = self._bank.moments(form)
        mean += returns @ stretches.counts
        level = max(state[LEVEL], 0.0)
        levels = np.maximum(state, 0)
        variance += max(0.0, level * self._delivery - (returns**2 * widths) @ levels)
        if self._unchanged >= RING:
            mean = stretches.counts.sum() * self._delivery
        return Estimate(mean / self._delivery, variance / self._delivery**2)

    def _kept_by_level(self, level, states):
        fall = (np.maximum(level, 0) + 1e-9) / (np.maximum(states, 0) + 1e-9)
        return np.minimum(self._delivery, self._stretches.deliveries * fall)

    def _return_chance(self, level, states):
        waits = self._time - self._stretches.times
        return np.exp(-self._turnover.rate * waits) * self._kept_by_level(level, states)

    def _equation(self, levels, count, width, overlaps, before):
        states = self._bank.means
        returns = self._return_chance(levels[:, None], states)
        forms = -returns * overlaps
        newcomers = width * levels + (forms * states).sum(axis=1)
        forms[:, LEVEL] = width
        noise = (returns * (1 - returns)) @ before + np.maximum(newcomers, 0) + LEAST_NOISE
        return forms, count - returns @ before, noise
