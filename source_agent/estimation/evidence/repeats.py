"""Most rounds of most groups are whole, and repeat the one before. Those are only counted."""

from source_agent.estimation.evidence.sample import Sample


class Repeats:
    def __init__(self, first: Sample, most: int) -> None:
        """Up to `most` rounds may repeat the `first`, which has been taken in."""
        self.last = first
        self.rounds = self.polls = 0
        self._most = most
        self._offsets, self._sizes = first.answers.offsets.tobytes(), _sizes(first)

    def add(self, sample: Sample) -> bool:
        """Count a round if it changes nothing, and say whether that was so."""
        answers, last = sample.answers, self.last
        if self.rounds >= self._most or answers.slice != last.answers.slice:
            return False
        if (self._offsets or len(answers.offsets)) and not (
            answers.offsets.tobytes() == self._offsets
            and _sizes(sample) == self._sizes
            and 2 * answers.youngest >= sample.time - last.polled_at
        ):
            return False
        self.last = sample
        self.rounds += 1
        self.polls += sample.time == sample.polled_at
        return True


def _sizes(sample: Sample) -> dict[tuple[str, bool], int]:
    return {status: len(senders) for status, senders in sample.senders.items() if senders}
