"""How the members divide: by label, and into well and degraded.

Receivers choose their labels, so at most MAX_LABELS are followed. The rest count as
OTHER_LABELS until one of those expires, EXPIRY_ROUNDS after it was last heard.
"""

from collections import deque

import numpy as np

from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.sample import Codes, Sample, among
from source_agent.estimation.evidence.upset import Turnout, Upset

MAX_LABELS = 64
EXPIRY_ROUNDS = 300
OTHER_LABELS = "(other)"
NO_LABEL = "(none)"
DRIFT = 3e-6
CODES = 128


class Shares:
    def __init__(self) -> None:
        self._degraded = Proportion(DRIFT)
        self._labels: dict[str, Proportion] = {}
        self._heard_in: dict[str, int] = {}
        self._codes: dict[str, int] = {}
        self._free_codes = deque(range(CODES))
        self._round = 0
        self._recent_acks = 0.0
        self._upset = self._shown = Upset()

    @property
    def degraded(self) -> float | None:
        return self._degraded.mean if self._degraded.measured else None

    def by_label(self, members: float) -> dict[str, float]:
        """Members by label, adding up to `members`. Empty if no receiver has a label."""
        if self._shown.active:
            return self._shown.divide(members)
        total = sum(share.mean for share in self._labels.values())
        if not total or self._labels.keys() == {NO_LABEL}:
            return {}
        return {label: members * share.mean / total for label, share in self._labels.items()}

    def bounds(self) -> tuple[float, float]:
        """The least and the most that the group can be, by what is known of each label."""
        return self._shown.bounds()

    def encode(self, sample: Sample) -> Codes:
        """A small number for each answer's label."""
        offsets = sample.answers.offsets
        codes = np.zeros(len(offsets), np.uint8)
        for (label, _), senders in sorted(sample.senders.items(), key=lambda it: -len(it[1])):
            if senders:
                places = offsets.searchsorted(senders)
                codes[places[places < len(offsets)]] = self._admit(_printable(label) or NO_LABEL)
        return codes

    def suppose(self, observation: Observation, codes: Codes, members: float) -> None:
        """Show what a doubted round would mean, until the next one is observed."""
        self._shown = self._upset
        upset = self._upset.branch()
        self._look_for_upset(upset, observation, codes, members)
        self._shown = upset

    def observe(
        self, sample: Sample, observation: Observation, codes: Codes, members: float
    ) -> None:
        """`members` is the count as it stood before the round."""
        self._round += 1
        self._shown, coverage = self._upset, observation.probability
        self._look_for_upset(self._upset, observation, codes, members)
        counts, trials = np.bincount(codes, minlength=CODES).tolist(), len(codes)
        self._recent_acks = 0.95 * self._recent_acks + trials
        self._degraded.observe(sample.degraded, sum(sample.labels.values()), sample.time, coverage)
        for label, share in list(self._labels.items()):
            if not self._upset.active:
                share.observe(counts[self._codes[label]], trials, sample.time, coverage)
            if self._round - self._heard_in[label] >= EXPIRY_ROUNDS:
                del self._labels[label], self._heard_in[label]
                self._free_codes.append(self._codes.pop(label))

    def settle(self, members: float) -> None:
        """Keep the shares at what an upset shows, so that its end moves nothing."""
        if self._upset.active and members:
            for label, size in self._upset.divide(members).items():
                if label in self._labels:
                    self._labels[label].move_to(size / members)

    def _look_for_upset(
        self, upset: Upset, observation: Observation, codes: Codes, members: float
    ) -> None:
        if len(self._labels) < 2:
            upset.active = False
            return
        recall, answers = observation.recall, observation.answers
        back = recall.codes[among(recall.offsets, answers.offsets)]
        back = back[back == codes[among(answers.offsets, recall.offsets)]]
        now, then, both = (
            np.bincount(it, minlength=CODES).tolist() for it in (codes, recall.codes, back)
        )
        turnouts = {
            label: Turnout(now[code], then[code], both[code], observation.probability)
            for label, code in self._codes.items()
        }
        upset.observe(turnouts, self.by_label(members), answers.slice.probability, recall.complete)

    def _admit(self, label: str) -> int:
        if label not in self._labels and len(self._labels) >= MAX_LABELS:
            label = OTHER_LABELS
        if label not in self._labels:
            # The recent rounds in which it was not heard are evidence too.
            self._labels[label] = Proportion(DRIFT, prior=0.0, prior_trials=self._recent_acks)
            self._codes[label] = self._free_codes.popleft()
        self._heard_in[label] = self._round
        return self._codes[label]


def _printable(label: str) -> str:
    """Our receiver sends only printable labels, but the source cannot rely on that."""
    return label if label.isprintable() else "".join(c if c.isprintable() else "�" for c in label)
