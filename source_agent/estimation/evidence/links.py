"""How often the answers of each member go missing: as for everyone, or more on a bad link.

Only a gap of exactly one turn counts as a miss. Its share of the unbroken pairs of turns is the
miss rate, and a viewer who steps away for a few rounds adds nothing to it.

At most MAX_MEMBERS members, and the labels that are followed, have a rate of their own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from source_agent.estimation import tuning
from source_agent.estimation.evidence.delivery import Delivery
from source_agent.estimation.evidence.deviance import binomial_deviance

MAX_MEMBERS = 2000


class MissRate(NamedTuple):
    """A beta distribution over the share of a member's turns that go unheard."""

    misses: float
    trials: float

    @property
    def lossless(self) -> bool:
        return self.misses - tuning.PRIOR_MISSES < tuning.PRIOR_MISSES / 2

    def chances(self, length: int) -> list[float]:
        """Of each miss in a run, given those before it."""
        misses, trials = self
        # After few trials anything is possible, and a viewer who looked in would never be let go.
        worst = (
            tuning.WORST_UNSEEN_LOSS
            if self.lossless
            else (misses + (tuning.DISAGREEMENT * misses) ** 0.5) / trials
        )
        worst = max(tuning.WORST_UNSEEN_LOSS, worst)
        return [min(worst, (misses + k) / (trials + k)) for k in range(length)]


def _with_prior(misses: float, trials: float) -> MissRate:
    return MissRate(misses + tuning.PRIOR_MISSES, max(trials, misses) + 2)


@dataclass(slots=True)
class _Run:
    """A link's latest trials, for as long as they are clearly worse than usual."""

    misses: float = 0.0
    trials: float = 0.0
    back_at: float = 0.0
    """For a member, the lap in which its last gap ended."""

    def add(self, misses: int, trials: float, usual: float, memory: int) -> None:
        if not _worse(self.misses, self.trials + trials, usual):
            self.misses = self.trials = 0.0
        self.misses += misses
        self.trials += trials
        if self.trials > memory:
            self.misses, self.trials = self.misses * memory / self.trials, memory

    def rate(
        self, usual: float, more_trials: float = 0.0, bar: float = tuning.BAD_LINK
    ) -> MissRate | None:
        trials = max(self.trials + more_trials, self.misses)
        bad = _worse(self.misses, trials, usual) and (
            binomial_deviance(self.misses, trials, max(tuning.LEAST_SHARE, usual)) > bar
        )
        return _with_prior(self.misses, trials) if bad else None


def _worse(misses: float, trials: float, usual: float) -> bool:
    return misses > trials * min(tuning.NEARLY_ALL, tuning.WORSE_LINK * usual + tuning.MISS_MARGIN)


class Links:
    def __init__(self) -> None:
        self.usual = _with_prior(0, 0)
        """The rate of every member that has none of its own."""
        self.bad_labels: dict[str, MissRate] = {}
        self._members: dict[int, _Run] = {}
        self._labels: dict[str, _Run] = {}
        self._share = 0.0
        self._stepped_at = 0.0
        self._rest = _Run()
        """The trials of everyone else, while some link is bad."""
        self._bad_until = 0.0

    def own_rate(self, phase: int, heard_in: float) -> MissRate | None:
        """That of a member last heard in the lap `heard_in`, if its own link is bad."""
        run = self._members.get(phase)
        return run.rate(self._share, max(0.0, heard_in - 1 - run.back_at)) if run else None

    def note_gap(self, phase: int, label: str, length: int, lap: float) -> bool:
        """A member is back from a gap. Returns whether its own link is bad."""
        run = self._members.pop(phase, None)
        if run:
            # A member's trial is a turn between two that were heard.
            streak = max(0.0, lap - length - 2 - run.back_at)
            run.add(0, streak, self._share, tuning.LINK_MEMORY)
        elif length == 1:
            run = _Run()
        else:
            return False
        run.misses += length == 1
        run.trials += length == 1
        run.back_at = lap
        self._members[phase] = run
        bad = run.rate(self._share) is not None and label not in self.bad_labels
        if bad:
            self._bad_until = lap + tuning.LINK_MEMORY
        return bad

    def observe(
        self, pairs: Mapping[str, float], misses: Mapping[str, int], lap: float, delivery: Delivery
    ) -> None:
        """By label: members heard twice running, and misses that no bad link of theirs explains."""
        if len(pairs) > 1 or self._labels:
            self._observe_labels(pairs, misses, lap)
        if lap >= self._bad_until or delivery.stepped_at != self._stepped_at:
            self._rest.misses = self._rest.trials = 0.0
            self._stepped_at = delivery.stepped_at
        else:
            self._observe_rest(pairs, misses)
        overall, rest = _with_prior(*delivery.misses), self._rest
        better = rest.misses * overall.trials < overall.misses * rest.trials
        known = rest.trials >= tuning.LINK_MEMORY
        self.usual = _with_prior(rest.misses, rest.trials) if known and better else overall
        self._share = self.usual.misses / self.usual.trials
        while self._members:
            phase = next(iter(self._members))
            recent = lap - self._members[phase].back_at < tuning.LINK_MEMORY
            if recent and len(self._members) <= MAX_MEMBERS:
                break
            del self._members[phase]

    def _observe_labels(
        self, pairs: Mapping[str, float], misses: Mapping[str, int], lap: float
    ) -> None:
        # Gaps are not among the pairs that they are set against, so their ratio varies more.
        bar = tuning.BAD_LINK * (1 + self._share) / max(tuning.LEAST_DELIVERY, 1 - self._share)
        for label in self._labels.keys() | misses.keys():
            run = self._labels.setdefault(label, _Run())
            run.add(
                misses.get(label, 0), pairs.get(label, 0), self._share, tuning.SHARED_LINK_MEMORY
            )
            if label in pairs or label in misses:
                run.back_at = lap
            self.bad_labels.pop(label, None)
            if not run.misses or lap - run.back_at > tuning.LINK_MEMORY:
                del self._labels[label]
            elif rate := run.rate(self._share, bar=bar):
                self.bad_labels[label] = rate
                self._bad_until = lap + tuning.LINK_MEMORY

    def _observe_rest(self, pairs: Mapping[str, float], misses: Mapping[str, int]) -> None:
        rest, bad = self._rest, self.bad_labels
        trials = sum(count for label, count in pairs.items() if label not in bad)
        keep = tuning.SHARED_LINK_MEMORY / (tuning.SHARED_LINK_MEMORY + trials)
        rest.misses = keep * rest.misses + sum(n for label, n in misses.items() if label not in bad)
        rest.trials = keep * rest.trials + trials
