"""The replies that one poll calls for, over the rounds that it holds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from protocol.messages import Poll, Stop
from protocol.sampling import RING, phase_of


class Reply(NamedTuple):
    due: float
    beat: int
    """Rounds since the poll's own."""
    phase: int
    recheck: bool
    young: bool


class Schedule:
    """Plans one round at a time, so a long hold costs nothing until its rounds come."""

    def __init__(self, poll: Poll, receiver_id: int, heard_at: float, young: bool = False) -> None:
        """`young` says that the poll's young slice is meant for a member of this one's age."""
        self.poll = poll
        self.heard_at = heard_at
        self._receiver_id = receiver_id
        self._young = young
        self._beats = poll.holds
        self._covered = RING  # of the last beat's slice
        self._stopped = False
        self._beat = 0
        self._pending = sorted(self._plan())

    @property
    def deadline(self) -> float:
        if self._pending:
            return self._pending[0].due
        return self.start_of(self._beat + 1) if self._beat + 1 < self._beats else math.inf

    def start_of(self, beat: int) -> float:
        return self.heard_at + beat * self.poll.interval

    def cancel(self) -> None:
        """Answer none of the poll's rounds."""
        self._beats, self._pending = 0, []

    def stop(self, stop: Stop) -> None:
        beat = stop.round - self.poll.round
        # A stop only ever narrows, so a late or replayed one cannot undo another.
        if beat >= 0 and (beat + 1, stop.covered) <= (self._beats, self._covered):
            self._beats, self._covered, self._stopped = beat + 1, stop.covered, True

    def take_due(self, now: float) -> Iterator[Reply]:
        while self.deadline <= now:
            if self._pending:
                reply = self._pending.pop(0)
                # After a stall the round is over, and a reply could only be dropped as late.
                if now <= self.start_of(reply.beat + 1) and not self._cancelled(reply):
                    yield reply
            else:
                self._beat += 1
                self._pending = sorted(self._plan())

    def _plan(self) -> Iterator[Reply]:
        slices = [(self.poll.slice_at(self._beat), False, False)]
        if self._beat == 0 and self.poll.recheck.width:
            slices.append((self.poll.recheck, True, False))
        if self._beat == 0 and self._young:
            slices.append((self.poll.young_slice, False, True))
        for asked, recheck, young in slices:
            phase = phase_of(self._receiver_id, asked.salt)
            if asked.offset(phase) < asked.width:
                due = self.start_of(self._beat) + self.poll.wait(asked, phase, young)
                yield Reply(due, self._beat, phase, recheck, young)

    def _cancelled(self, reply: Reply) -> bool:
        if not self._stopped or reply.beat < self._beats - 1:
            return False
        if reply.recheck or reply.young or reply.beat >= self._beats:
            return True
        return self.poll.slice_at(reply.beat).offset(reply.phase) >= self._covered
