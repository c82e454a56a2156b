"""The rounds that have ended lately, kept to tell a late ACK from a replay.

They hold at most MAX_REMEMBERED phases together. Past that the oldest round is let go.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from protocol.errors import Drop
from protocol.messages import Ack, Poll
from source_agent.core.budget import Limits
from source_agent.core.rounds import MAX_ROUND_ACKS, Round
from source_agent.core.slice_acks import Parts

MAX_REMEMBERED = 2 * MAX_ROUND_ACKS


class LateAck(NamedTuple):
    reason: Drop
    """Why it is not counted."""
    round_trip: float | None = None
    """None unless it is known to be no replay. Infinite if its round is forgotten."""


@dataclass(slots=True)
class _Ended:
    poll: Poll
    number: int
    start: float
    phases: int
    """The ACKs that came, in time or late."""
    slices: Parts | None
    """None until one has. Most rounds of a line-up never get any."""


class EndedRounds:
    def __init__(self, most: int, first_round: int) -> None:
        self._rounds: list[_Ended] = []
        """With consecutive numbers."""
        self._most, self._phases = most, 0
        self._oldest = first_round
        self._last_answered = first_round - 1
        """Of the forgotten rounds. No ACK to a later one has been seen, so none is a replay."""

    def add(self, ended: Round) -> None:
        slices = ended.slices if ended.acks else None
        self._rounds.append(_Ended(ended.poll, ended.number, ended.start, ended.acks, slices))
        self._phases += ended.acks
        while len(self._rounds) > self._most or self._phases > MAX_REMEMBERED:
            forgotten = self._rounds.pop(0)
            self._oldest = forgotten.number + 1
            if forgotten.phases:
                self._phases -= forgotten.phases
                self._last_answered = forgotten.number

    def forgets(self, number: int) -> bool:
        return number < self._oldest

    def judge(self, ack: Ack, now: float) -> LateAck:
        """Take in an ACK to a round that is not open."""
        if self.forgets(ack.round):
            if ack.round <= self._last_answered:
                return LateAck(Drop.LATE)
            self._last_answered = ack.round
            return LateAck(Drop.LATE, math.inf)
        if ack.round - self._oldest >= len(self._rounds):
            return LateAck(Drop.LATE)
        ended = self._rounds[ack.round - self._oldest]
        poll = ended.poll
        ended.slices = ended.slices or Parts.of(poll, ended.number - poll.round, Limits(math.inf))
        part = ended.slices.answered_by(ack)
        if (offset := part.asked.offset(ack.phase)) >= part.asked.width:
            return LateAck(Drop.OUTSIDE_SLICE)
        if offset in part.ages:
            return LateAck(Drop.DUPLICATE)
        if self._phases >= MAX_REMEMBERED:
            return LateAck(Drop.LATE)
        part.ages[offset] = 0
        ended.phases += 1
        self._phases += 1
        return LateAck(Drop.LATE, now - part.timetable(ended.start, poll.window)(ack.phase))

    def size(self) -> float:
        """The most members that any of the rounds shows, with its late ACKs."""
        sizes = (it.phases / it.poll.slice.probability for it in self._rounds)
        return max(sizes, default=0.0)
