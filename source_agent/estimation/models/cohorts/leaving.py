"""Follows how far leaving departs from what the lifetimes predict.

Model: on top of the usual leavers, a share X(t) − X(s) of those who were there at s has left by t.

    EXCESS  X   X′ = a + b, and X may jump
    SHIFT   a   a lasting change in the rate of leaving
    BURST   b   a passing one

The rest of the state is X at a few earlier times, the knots, which span a lap. As for the level, a
filter runs for each of several regimes. In one, every join takes the place of a leave, as in a
rolling restart, so the young slice tells of leaves before the sweep can.
"""

from functools import lru_cache

import numpy as np

from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Floats
from source_agent.estimation.filters.adaptive.bank import Bank, Equation
from source_agent.estimation.filters.adaptive.motion import Motion

EXCESS, SHIFT, BURST = range(3)
KNOTS = tuning.KNOTS_A_LAP + 2
SIZE = 3 + KNOTS

REGIMES = *tuning.LEAVING_REGIMES, tuning.REPLACED_REGIME
_REPLACED = len(REGIMES) - 1
_SHIFT_NOISE, _BURST_NOISE, _MEMORY, _STAY, _SHARE, _RUSH, _JUMP = np.array(REGIMES).T


class Leaving:
    def __init__(self, time: float, usual: float) -> None:
        """`usual` is the rate of leaving so far, or 0 if none has been seen."""
        variances = np.zeros(SIZE)
        variances[SHIFT] = (usual / 2 or tuning.UNKNOWN_HAZARD) ** 2
        self._bank = Bank(_SHARE / _SHARE.sum(), np.zeros(SIZE), variances)
        self._times = time - np.arange(KNOTS, -1, -1) * 1e-3
        """The knots' times and then the present,"""
        self._slots = np.array([*range(3, SIZE), EXCESS])
        """and where the state holds X at each."""
        self._since_knot = 0.0

    @property
    def replaced(self) -> float:
        """The chance that leaves are keeping step with joins."""
        return float(self._bank.weights[_REPLACED])

    @property
    def lively(self) -> float:
        """The chance that the rate of leaving is changing by the second."""
        return float(self._bank.weights @ (_STAY <= tuning.LIVELY_STAY))

    @property
    def rate(self) -> float:
        """X′, if they are not."""
        bank = self._bank
        rates = bank.means[:, SHIFT] + bank.means[:, BURST]
        others = bank.weights @ rates - self.replaced * rates[_REPLACED]
        return float(others) / max(1e-9, 1 - self.replaced)

    def predict(self, time: float, usual: float, joined: float, variance: float) -> None:
        """`usual` is the usual rate of leaving. Since the last step a share `joined` of the group
        has, with the variance `variance`.
        """
        bank, seconds = self._bank, max(1e-3, time - self._times[-1])
        self._times[-1] += seconds
        switching, transition, relative, absolute = _motion(float(f"{seconds:.2g}"))
        scale = max(0.0, usual + float(bank.mean[SHIFT])) + tuning.LEAST_NOISY_HAZARD
        bank.predict(Motion(switching, transition, scale**2 * relative + absolute), np.ones(3))
        bank.means[_REPLACED, EXCESS] += joined - usual * seconds
        bank.covariances[_REPLACED, EXCESS, EXCESS] += variance
        # That regime learns nothing of the shift. Left unknown, it would be handed on to the
        # others, who could then never predict well enough to take over again.
        covariance = bank.covariances[_REPLACED]
        bank.means[_REPLACED, SHIFT] = covariance[SHIFT] = covariance[:, SHIFT] = 0
        covariance[SHIFT, SHIFT] = tuning.ROUGHNESS * scale**2

    def form(self, heard_at: Floats, weights: Floats) -> Floats:
        """form·state is the excess leavers among members who were heard at these times."""
        places = np.interp(heard_at, self._times, np.arange(KNOTS + 1))
        before = np.minimum(places.astype(np.intp), KNOTS - 1)
        later = weights * (places - before)
        shares = np.bincount(before, weights - later, KNOTS + 1)
        shares += np.bincount(before + 1, later, KNOTS + 1)
        form = np.zeros(SIZE)
        form[self._slots] = -shares
        form[EXCESS] += shares.sum()
        return form

    def correct(self, form: Floats, early: float, usual: float, gone: float, noise: float) -> None:
        """Of some members `gone` have left, where `usual` were expected. Lost packets add the
        variance `noise`. They were asked `early` seconds ago, added up.
        """
        bank = self._bank
        forms = np.tile(form, (len(REGIMES), 1))
        forms[:, SHIFT:3] = -early
        due = np.maximum(usual + np.vecdot(forms, bank.means), 0)
        value = gone - usual
        bank.correct(
            Equation(
                forms, value, due + noise / 2 + tuning.LEAST_ADDED, noise / 2 + tuning.LEAST_ADDED
            )
        )

    def moments(self, form: Floats) -> tuple[float, float]:
        return self._bank.moments(form)

    def move_on(self, share: float) -> None:
        """The sweep has passed this share of the ring."""
        self._since_knot += share
        if self._since_knot * tuning.KNOTS_A_LAP >= 1 - 1e-6:
            self._since_knot, slots, form = 0.0, self._slots, np.zeros(SIZE)
            form[EXCESS] = 1
            self._bank.assign(slots[0], form)
            self._slots = np.concatenate([slots[1:-1], slots[:1], slots[-1:]])
            self._times = np.concatenate([self._times[1:], self._times[-1:]])
            self._recentre()

    def hand_over(self, rate: float) -> None:
        """The usual rate has risen by so much, which is no longer excess."""
        means = self._bank.means
        means[:, SHIFT] -= rate
        means[:, self._slots] += rate * (self._times[-1] - self._times)

    def _recentre(self) -> None:
        """Only differences of X are seen, so its own variance would grow without bound."""
        change = np.eye(SIZE)
        change[self._slots, EXCESS] -= 1
        self._bank.transform(change)


@lru_cache(maxsize=64)
def _motion(seconds: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Switching, transition, and the noise that is relative to the usual rate and that is not."""
    leaves = -np.expm1(-seconds / _STAY)
    switching = np.diag(1 - leaves) + np.outer(leaves, _SHARE / _SHARE.sum())
    fade = np.exp(-seconds / _MEMORY)
    transition = np.tile(np.eye(3), (len(REGIMES), 1, 1))
    transition[:, EXCESS, SHIFT], transition[:, EXCESS, BURST] = seconds, _MEMORY * (1 - fade)
    transition[:, BURST, BURST] = fade
    transition[_REPLACED, EXCESS, SHIFT:] = 0

    def noise(entry: int, variances: Floats) -> Floats:
        added = np.zeros_like(transition)
        added[:, entry, entry], added[:, EXCESS, EXCESS] = variances, variances * seconds**2 / 3
        added[:, entry, EXCESS] = added[:, EXCESS, entry] = variances * seconds / 2
        return added

    fresh = _MEMORY * (1 - fade**2) / 2
    relative = noise(SHIFT, _SHIFT_NOISE**2 * seconds) + noise(BURST, _BURST_NOISE**2 * fresh)
    absolute = noise(BURST, _RUSH**2 * fresh)
    absolute[:, EXCESS, EXCESS] += _JUMP**2
    return switching, transition, relative, absolute
