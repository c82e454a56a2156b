"""Trials of delivery.

A trial is a member who answers now, and whose age shows that it was there when its slice was last
asked: was it heard then? Looking backward, a trial cannot mistake a member who left for a packet
that was lost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from source_agent.estimation import tuning
from source_agent.estimation.evidence.sample import Answers, Sample, among


class Trials(NamedTuple):
    heard: int = 0
    """Members who answer now and were heard then."""
    missed: int = 0
    """Members who answer now, were there then, and were not heard."""
    gone: int = 0
    """Members who were heard then and not now."""

    @property
    def total(self) -> int:
        return self.heard + self.missed


def count_trials(answers: Answers, heard: NDArray[np.bool_], gone: int, since: float) -> Trials:
    """`heard` says which of the answers were heard `since` seconds ago too."""
    there = answers.ages > since + tuning.AGE_MARGIN
    successes = int(np.count_nonzero(heard & there))
    return Trials(successes, int(np.count_nonzero(there)) - successes, gone)


def trials_against(earlier: Sample, later: Sample, answers: Answers) -> Trials:
    """Compare `answers`, from the later round, with an earlier round that covered their slice."""
    # Whoever answers two rounds of one poll heard that poll, so they say nothing of lost polls.
    if not answers.count or earlier.polled_at == later.polled_at:
        return Trials()
    start, offsets = earlier.answers.slice.offset(answers.slice.cursor), earlier.answers.offsets
    first, last = offsets.searchsorted((start, start + answers.slice.width)).tolist()
    heard = among(answers.offsets + start, offsets)
    gone = last - first - int(np.count_nonzero(heard))
    return count_trials(answers, heard, gone, later.time - earlier.polled_at)
