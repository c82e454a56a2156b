"""How often the answers of each member go missing: as for everyone, or more on a bad link.

A trial is an answer from a member that was there on its last turn too, and it is a miss if it ends
a gap. How long a gap then lasts is learned apart (gaps.py).

A passive receiver of the first release does not restart its age when its viewer steps away for a
few rounds. So in a group that is asked whole, a gap that is too long for the loss and for a fade is
an absence, and adds to no rate.

At most MAX_MEMBERS members, and the labels that are followed, have a rate of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from source_agent.estimation import tuning
from source_agent.estimation.evidence.delivery import Delivery
from source_agent.estimation.evidence.deviance import binomial_deviance
from source_agent.estimation.evidence.gaps import GapLengths

MAX_MEMBERS = 2000


class MissRate(NamedTuple):
    """A beta distribution over the chance that a member who was heard misses its next turn."""

    misses: float
    trials: float
    later: Sequence[float] = ()
    """The chances of the second miss in a run, the third and so on, where those are higher.
    The last holds for all that follow."""

    @property
    def lossless(self) -> bool:
        return self.misses - tuning.PRIOR_MISSES < tuning.PRIOR_MISSES / 2

    def chances(self, length: int) -> list[float]:
        """Of each miss in a run, given those before it."""
        misses, trials, later = self
        # After few trials anything is possible, and a viewer who looked in would never be let go.
        high = 0.0 if self.lossless else (misses + (tuning.DISAGREEMENT * misses) ** 0.5) / trials
        worst = max(tuning.WORST_UNSEEN_LOSS, high)
        chances = [min(worst, (misses + k) / (trials + k)) for k in range(length)]
        for k in range(1, length if later else 0):
            chances[k] = max(chances[k], later[min(k, len(later)) - 1])
        return chances


@dataclass(slots=True)
class _Run:
    """A link's latest trials, for as long as they are clearly worse than usual."""

    misses: float = 0.0
    trials: float = 0.0
    back_at: float = 0.0
    """For a member, the lap in which its last gap ended."""

    def add(self, misses: float, successes: float, usual: float, memory: int) -> None:
        if not _worse(self.misses, self.trials + successes, usual):
            self.misses = self.trials = 0.0
        self.misses += misses
        self.trials += misses + successes
        if self.trials > memory:
            self.misses, self.trials = self.misses * memory / self.trials, memory

    def is_bad(self, usual: float, successes: float = 0.0) -> bool:
        trials, rate = self.trials + successes, max(tuning.LEAST_SHARE, usual)
        worse = _worse(self.misses, trials, usual)
        return worse and binomial_deviance(self.misses, trials, rate) > tuning.BAD_LINK

    def is_better(self, misses: float, trials: float) -> bool:
        """Whether it is clearly so. Where misses are rare, a short run has none by chance."""
        if self.misses * trials >= misses * self.trials:
            return False
        rate = misses / max(trials, misses + 1)
        return binomial_deviance(self.misses, self.trials, rate) > tuning.UNUSUAL


def _worse(misses: float, trials: float, usual: float) -> bool:
    return misses > trials * min(tuning.NEARLY_ALL, tuning.WORSE_LINK * usual + tuning.MISS_MARGIN)


class Links:
    def __init__(self) -> None:
        self._later: Sequence[float] = ()
        self.usual = self._rate(0, 0)
        """The rate of every member that has none of its own."""
        self.bad_labels: dict[str, MissRate] = {}
        self._members: dict[int, _Run] = {}
        self._labels: dict[str, _Run] = {}
        self.gaps = GapLengths()
        """Those of members with no rate of their own."""
        self._absences: tuple[tuple[float, int], ...] = ()
        """The latest, each with the lap in which it ended and its length."""
        self._share = 0.0
        self._stepped_at = 0.0
        self._rest = _Run()
        """The trials of everyone else, while some link is bad."""
        self._bad_until = 0.0

    @property
    def longest_absence(self) -> int:
        """The turns for which a member may be silent, if several were lately, and came back."""
        return max(length for _, length in self._absences) if len(self._absences) > 1 else 0

    def rate_of(self, phase: int, label: str, heard_in: float) -> MissRate | None:
        """That of a member last heard in the lap `heard_in`, if its link or its label's is bad."""
        return self.own_rate(phase, heard_in) or self.bad_labels.get(label)

    def own_rate(self, phase: int, heard_in: float) -> MissRate | None:
        if not (run := self._members.get(phase)):
            return None
        successes = max(0.0, heard_in - run.back_at)
        bad = run.is_bad(self._share, successes)
        return self._rate(run.misses, run.trials + successes) if bad else None

    def explains(self, length: int, turn: float) -> bool:
        """Whether the usual loss, or a fade, gives a gap of so many turns of so many seconds."""
        # A fade can take the ACK of one round, and the poll of the next.
        fade = max(1.0, tuning.LONGEST_FADE / turn) + (not self.usual.lossless)
        return length <= fade or self._share**length > tuning.UNLIKELY_SILENCE

    def note_absence(self, length: int, lap: float) -> None:
        self._absences = (*self._absences[1 - tuning.ABSENCES :], (lap, length))

    def note_gap(self, phase: int, label: str, length: int, lap: float) -> bool:
        """A member is back from a gap that was loss. Returns whether its own link is bad."""
        run = self._members.pop(phase, None) or _Run(back_at=lap)
        successes = max(0.0, lap - length - 1 - run.back_at)
        if _worse(run.misses, run.trials + successes, self._share):
            run.add(1, successes, self._share, tuning.LINK_MEMORY)
        else:
            run = _Run(1, 1)
        run.back_at = lap
        self._members[phase] = run
        bad = label not in self.bad_labels and run.is_bad(self._share)
        if bad:
            self._bad_until = lap + tuning.LINK_MEMORY
        elif label not in self.bad_labels:
            self.gaps.add(length)
        return bad

    def observe(
        self, pairs: Mapping[str, float], misses: Mapping[str, int], lap: float, delivery: Delivery
    ) -> None:
        """By label: members heard twice running, and misses that no bad link of theirs explains."""
        if len(pairs) > 1 or self._labels:
            self._observe_labels(pairs, misses, lap, delivery.dispersion)
        if lap >= self._bad_until or delivery.stepped_at != self._stepped_at:
            self._rest.misses = self._rest.trials = 0.0
            self._stepped_at = delivery.stepped_at
        else:
            self._observe_rest(pairs, misses)
        overall, rest = delivery.misses, self._rest
        better = rest.trials >= tuning.LINK_MEMORY and rest.is_better(*overall)
        self.usual = self._rate(*((rest.misses, rest.trials) if better else overall))
        self._share = self.usual.misses / self.usual.trials
        if self.gaps:
            self._observe_gaps(sum(pairs.values()))
        self._forget(lap - tuning.LINK_MEMORY)

    def _rate(self, misses: float, trials: float) -> MissRate:
        return MissRate(misses + tuning.PRIOR_MISSES, max(trials, misses) + 2, self._later)

    def _observe_gaps(self, trials: float) -> None:
        self.gaps.fade(tuning.GAP_MEMORY / (tuning.GAP_MEMORY + trials))
        long = self.gaps.are_long(self._share, self.usual.trials)
        self._later = self.gaps.chances(self._share) if long else ()
        self.usual = self.usual._replace(later=self._later)

    def _forget(self, lap: float) -> None:
        """What is older than this lap."""
        if self._absences and self._absences[0][0] < lap:
            self._absences = self._absences[1:]
        while self._members:
            phase = next(iter(self._members))
            if self._members[phase].back_at > lap and len(self._members) <= MAX_MEMBERS:
                break
            del self._members[phase]

    def _observe_labels(
        self, pairs: Mapping[str, float], misses: Mapping[str, int], lap: float, dispersion: float
    ) -> None:
        for label in self._labels.keys() | misses.keys():
            run = self._labels.setdefault(label, _Run())
            worth = misses.get(label, 0) / dispersion, pairs.get(label, 0) / dispersion
            run.add(*worth, self._share, tuning.SHARED_LINK_MEMORY)
            if label in pairs or label in misses:
                run.back_at = lap
            self.bad_labels.pop(label, None)
            if not run.misses or lap - run.back_at > tuning.LINK_MEMORY:
                del self._labels[label]
            elif run.is_bad(self._share):
                self.bad_labels[label] = self._rate(run.misses, run.trials)
                self._bad_until = lap + tuning.LINK_MEMORY

    def _observe_rest(self, pairs: Mapping[str, float], misses: Mapping[str, int]) -> None:
        rest, bad = self._rest, self.bad_labels
        missed = sum(count for label, count in misses.items() if label not in bad)
        trials = missed + sum(count for label, count in pairs.items() if label not in bad)
        keep = tuning.SHARED_LINK_MEMORY / (tuning.SHARED_LINK_MEMORY + trials)
        rest.misses, rest.trials = keep * rest.misses + missed, keep * rest.trials + trials
