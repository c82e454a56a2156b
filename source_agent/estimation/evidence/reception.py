"""How the stream arrives, from what the members report of it, by group and by label.

Who answers has nothing to do with what they report, so a plain mean over the answers is unbiased.
A group that is asked whole needs no mean: each member who is there counts once, with its last
report, even in a round in which its ACK was lost. That matters, as those who lose the stream lose
their polls too. Otherwise the answers of the last lap count, or as few of the latest as are enough.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from protocol.messages import Ack
from source_agent.estimation import tuning
from source_agent.estimation.evidence.shares import NO_LABEL

MAX_ROUNDS = 300
MUCH_LOSS = 0.001
"""Above this, a degraded member's loss is taken to be what is wrong with it."""
CHECKED_LAPS = 4
"""For which a member's word that it looks for overruns holds, through lost ACKs."""


@dataclass(slots=True)
class Reports:
    """What some answers say, as they were counted."""

    members: float = 0.0
    degraded: int = 0
    watching: int = 0
    silent: int = 0
    measured: int = 0
    loss: float = 0.0
    overrun: int = 0
    proxied: int = 0
    ended: int = 0
    losing: int = 0
    """Those who are degraded, and lose over MUCH_LOSS."""
    losing_loss: float = 0.0
    unexplained: int = 0
    """Those who are degraded, and neither silent, losing nor overrun."""

    def note(self, ack: Ack) -> None:
        self.degraded += ack.degraded
        self.overrun += bool(ack.overrun)
        self.proxied += ack.proxied
        explained = bool(ack.overrun)
        if report := ack.stream:
            self.watching += 1
            self.silent += report.silent
            if report.loss is not None:
                self.measured += 1
                self.loss += report.loss
            self.ended += report.ended
            if losing := ack.degraded and (report.loss or 0) > MUCH_LOSS:
                self.losing += 1
                self.losing_loss += report.loss or 0
            explained = explained or losing or report.silent
        self.unexplained += ack.degraded and not explained

    def add(self, other: "Reports") -> None:
        for name in self.__slots__:
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def share(self, some: int) -> float:
        return min(1.0, some / self.members) if some and self.members else 0.0

    @property
    def wants_more(self) -> bool:
        """Where few watch, it is their answers that must be enough."""
        return (self.watching or self.members) < tuning.ENOUGH_REPORTS

    @property
    def mean_loss(self) -> float | None:
        return self.loss / self.measured if self.measured else None


class Streams(NamedTuple):
    """None, or no entry, is "not known"."""

    watching: float | None = None
    loss: float | None = None
    silent: float | None = None
    label_loss: Mapping[str, float] = {}
    label_degraded: Mapping[str, float] = {}
    label_watching: Mapping[str, float] = {}
    """Members who measure the stream."""
    label_silent: Mapping[str, float] = {}
    """The share of those who get none."""
    overrun: float | None = None
    """Members whose own application drops the stream. Known only where some member looks."""
    proxied: float | None = None
    """Members that an edge answers for."""
    reports: Mapping[str, Reports] = {}
    """By label, with NO_LABEL where nobody has one. Empty while nobody reports anything."""
    sampled: bool = False
    """Whether those are a sample's. Otherwise they have each member once."""


class _Round(NamedTuple):
    share: float
    answers: Mapping[str, int]
    """By label, as it was sent."""
    reports: Mapping[str, Reports]


@dataclass
class Reception:
    _rounds: deque[_Round] = field(default_factory=deque)
    _covered: float = 0.0
    _reporting: int = 0
    """How many of those rounds have any report."""
    _whole: dict[int, Ack] | None = None
    """While the group is asked whole: by phase, the last ACK of each member that had news."""
    _unchecked: float = math.inf
    """Laps since an ACK said whether its application drops the stream."""

    def note_overrun_check(self) -> None:
        self._unchecked = 0.0

    def observe_whole(self, news: Mapping[int, Ack], unheard: Callable[[], Container[int]]) -> None:
        """`news` are the ACKs that report on the stream, or trouble, by phase.

        `unheard` gives the members who are there, and did not answer.
        """
        self._unchecked += 1
        before, self._whole = self._whole, dict(news)
        if before and (quiet := before.keys() - news.keys()):
            still_there = unheard()
            self._whole |= {phase: before[phase] for phase in quiet if phase in still_there}
        if self._rounds:
            self._rounds.clear()
            self._covered = self._reporting = 0

    def observe_part(self, share: float, answers: Mapping[str, int], news: Iterable[Ack]) -> None:
        self._unchecked += share
        self._whole, rounds = None, self._rounds
        rounds.append(_Round(share, answers, _by_label(news)))
        self._covered += share
        self._reporting += bool(rounds[-1].reports)
        while len(rounds) > MAX_ROUNDS or self._covered - rounds[0].share >= 1:
            self._covered -= rounds[0].share
            self._reporting -= bool(rounds.popleft().reports)

    def streams(
        self, members: float, labels: Mapping[str, float], name_of: Callable[[str], str]
    ) -> Streams:
        """`labels` are the census's members by label, and `name_of` gives its name for one."""
        labels = {label: size for label, size in labels.items() if size >= 0.5}
        checked = members >= 0.5 and self._unchecked <= CHECKED_LAPS
        if members < 0.5 or not (self._whole or self._reporting):
            healthy = dict.fromkeys(labels, 0.0)
            return Streams(label_degraded=healthy, overrun=0.0 if checked else None, proxied=0.0)
        everyone, each = Reports(), {label: Reports() for label in labels}
        if self._whole is not None:
            for label, sums in _by_label(self._whole.values()).items():
                everyone.add(sums)
                each.get(name_of(label), Reports()).add(sums)
            everyone.members = members
            for label, sums in each.items():
                sums.members = labels[label]
        else:
            self._add_latest(everyone, each, name_of)
        watched = [(label, it) for label, it in each.items() if it.watching]
        return Streams(
            watching=members * everyone.share(everyone.watching) or None,
            overrun=members * everyone.share(everyone.overrun) or (0.0 if checked else None),
            proxied=members * everyone.share(everyone.proxied),
            label_watching={label: labels[label] * it.share(it.watching) for label, it in watched},
            label_silent={label: it.silent / it.watching for label, it in watched},
            reports=each or {NO_LABEL: everyone},
            sampled=self._whole is None,
            loss=everyone.mean_loss,
            silent=everyone.silent / everyone.watching if everyone.watching else None,
            label_loss={
                label: it.mean_loss for label, it in each.items() if it.mean_loss is not None
            },
            label_degraded={
                label: it.share(it.degraded) for label, it in each.items() if it.members
            },
        )

    def _add_latest(
        self, everyone: Reports, each: Mapping[str, Reports], name_of: Callable[[str], str]
    ) -> None:
        # Whether a round is taken never depends on that round, or it would bias the means.
        for _, answers, reports in reversed(self._rounds):
            wanting = {name: it for name, it in each.items() if it.wants_more}
            all_wanting = [everyone] if everyone.wants_more else []
            if not (wanting or all_wanting):
                return
            for label, count in answers.items():
                own = wanting.get(name_of(label))
                for sums in [*all_wanting, own] if own else all_wanting:
                    sums.members += count
                    if label in reports:
                        sums.add(reports[label])


def _by_label(acks: Iterable[Ack]) -> dict[str, Reports]:
    sums: dict[str, Reports] = defaultdict(Reports)
    for ack in acks:
        sums[ack.label].note(ack)
    return dict(sums)
