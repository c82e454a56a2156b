"""How the members divide: by label, and into well and degraded.

Receivers choose their labels, so at most MAX_LABELS are followed. The rest count as
OTHER_LABELS until one of those expires, EXPIRY_ROUNDS after it was last heard.
"""

from collections import Counter

from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.sample import Sample

MAX_LABELS = 64
EXPIRY_ROUNDS = 300
OTHER_LABELS = "(other)"
NO_LABEL = "(none)"
DRIFT = 3e-6


class Shares:
    def __init__(self) -> None:
        self._degraded = Proportion(DRIFT)
        self._labels: dict[str, Proportion] = {}
        self._heard_in: dict[str, int] = {}
        self._round = 0
        self._recent_acks = 0.0

    @property
    def degraded(self) -> float | None:
        return self._degraded.mean if self._degraded.measured else None

    def by_label(self, members: float) -> dict[str, float]:
        """Members by label, adding up to `members`. Empty if no receiver has a label."""
        total = sum(share.mean for share in self._labels.values())
        if not total or self._labels.keys() == {NO_LABEL}:
            return {}
        return {label: members * share.mean / total for label, share in self._labels.items()}

    def observe(self, sample: Sample, coverage: float) -> None:
        """`coverage` is the share of all members that the round heard."""
        self._round += 1
        counts: Counter[str] = Counter()
        for label, count in sorted(sample.labels.items(), key=lambda item: -item[1]):
            counts[self._admit(_printable(label) or NO_LABEL)] += count
        trials = counts.total()
        self._recent_acks = 0.95 * self._recent_acks + trials
        self._degraded.observe(sample.degraded, trials, sample.time, coverage)
        for label, share in list(self._labels.items()):
            share.observe(counts[label], trials, sample.time, coverage)
            if self._round - self._heard_in[label] >= EXPIRY_ROUNDS:
                del self._labels[label], self._heard_in[label]

    def _admit(self, label: str) -> str:
        if label not in self._labels and len(self._labels) >= MAX_LABELS:
            label = OTHER_LABELS
        if label not in self._labels:
            # The recent rounds in which it was not heard are evidence too.
            self._labels[label] = Proportion(DRIFT, prior=0.0, prior_trials=self._recent_acks)
        self._heard_in[label] = self._round
        return label


def _printable(label: str) -> str:
    """Our receiver sends only printable labels, but the source cannot rely on that."""
    return label if label.isprintable() else "".join(c if c.isprintable() else "�" for c in label)
