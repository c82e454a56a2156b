"""One slice's answers beside those of its last turn, and what is kept of a silent member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from protocol.sampling import Slice
from source_agent.estimation.evidence.observation import Observation
from source_agent.estimation.evidence.sample import Codes, Sample, among

Status = tuple[str, bool]
"""A member's label, and whether it is degraded."""


@dataclass(slots=True)
class Turn:
    slice: Slice
    time: float
    polled_at: float
    gap: float
    """Seconds since the slice was last asked, or 0 if it never was."""
    due: Mapping[str, int]
    """How many answered then, by label."""
    gone: Sequence[tuple[int, Status, float]]
    """Those of them who are silent now: offset, status, and the time of the poll they answered."""
    fresh: Mapping[int, float]
    """The ages, by offset, of those who answer now and did not then."""
    restarted: int
    """How many answered both times, and are too young to have stayed in between."""


@dataclass(slots=True, eq=False)
class Silence:
    """A member who did not answer on its last turn."""

    phase: int
    status: Status
    heard_at: float
    """When the last poll that it answered was sent."""
    due: Mapping[str, int]
    """`Turn.due` of the turn in which it fell silent. Those who did so together share this."""
    turns: int = 0
    misses: int = 0
    """Its silent turns, less those that one lost poll would explain."""
    missed_at: float = 0.0
    """The time of the last poll that added to `misses`."""
    belief: float = 1.0
    """The chance that it is still there."""
    benefit: float = 1.0
    """The same with the benefit of the doubt. Once under a half, it stays there."""
    with_others: bool = False
    """Whether it is taken to have gone in a mass exit."""
    credit: float = 0.0
    """How much of a leaver it has been counted as, in learning how often members leave."""


def restarted(age: float, since_heard: float, silent_turns: int) -> bool:
    """Whether a member's stay began after it was last heard. Half a turn allows for slow hosts."""
    return age < since_heard * (1 - 0.5 / (silent_turns + 1))


def turn_of(sample: Sample, observation: Observation, labels: Mapping[int, str]) -> Turn:
    """Compare a round with the ledger. `labels` has the label behind each of its codes."""
    answers, recall = sample.answers, observation.recall
    known, silent = observation.known, ~among(recall.offsets, answers.offsets)
    offsets = recall.offsets[silent]
    gone = [
        (offset, (labels.get(code, ""), False), heard_at)
        for offset, code, heard_at in zip(
            offsets.tolist(),
            recall.codes[silent].tolist(),
            recall.asked_at(offsets).tolist(),
            strict=True,
        )
    ]
    new = ~known
    fresh = dict(zip(answers.offsets[new].tolist(), answers.ages[new].tolist(), strict=True))
    gap = sample.time - float(recall.polled_at.mean()) if recall.complete else 0.0
    young = answers.ages[known] < (sample.time - recall.polled_at.max()) / 2
    due = _by_label(recall.codes, labels)
    restarts = int(np.count_nonzero(young))
    return Turn(answers.slice, sample.time, sample.polled_at, gap, due, gone, fresh, restarts)


def _by_label(codes: Codes, labels: Mapping[int, str]) -> dict[str, int]:
    counts = np.bincount(codes).tolist()
    return {labels.get(code, ""): count for code, count in enumerate(counts) if count}
