"""The receiver's circuit breaker, for a whole audience and one source at once.

It follows receiver_agent/breaker.py step by step, and a test holds the two to the same ACKs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headcount.lab.crowd import Crowd, Integers, Replies, mix_all
from protocol import backoff
from protocol.messages import FINGERPRINT_BYTES, FINGERPRINTS, HeardList, Poll

Mask = NDArray[np.bool_]
LONGEST_STEP = 1 << 32
"""Rounds from one poll to the next. It keeps a forged number from overflowing the clock."""


class _Sent(NamedTuple):
    """ACKs that their members have not seen listed."""

    members: Integers
    rounds: Integers
    fingerprints: NDArray[np.int32]

    def where(self, mask: Mask) -> "_Sent":
        return _Sent(self.members[mask], self.rounds[mask], self.fingerprints[mask])


class Breakers:
    def __init__(self, crowd: Crowd, first_round: int) -> None:
        self._ids, size = crowd.ids, crowd.size
        self._interval = 0.0
        self._round, self._clock = first_round, 1
        """The last poll's round, and the same on a clock on which 0 is never."""
        self._sent: list[_Sent] = []
        self._unheard = np.zeros(size, np.uint8)
        self._waits = np.zeros(size, np.float32)
        self._waits_until = np.zeros(size, np.int64)
        self._resumes = np.zeros(size, np.uint16)
        self._tripped: Integers = np.empty(0, np.int64)
        """Those who are backing off."""
        self._ever_tripped = False

    def backing_off(self, members: Integers) -> Mask:
        return self._unheard[members] >= backoff.MAX_UNHEARD

    def restrain(self, replies: Replies) -> Replies:
        """Those of the replies to the last poll that are sent, as they are sent."""
        if not self._ever_tripped:
            return replies
        replies = replies.compress(self._waits_until[replies["member"]] <= self._clock)
        until = self._waits_until[replies["member"]]
        since_wait = np.where(
            until > 0, (self._rounds_of(replies) - until) * self._interval, np.inf
        )
        replies["age"] = np.minimum(replies["age"], since_wait)
        replies["retry"] = self.backing_off(replies["member"])
        return replies

    def note_sent(self, replies: Replies) -> None:
        if len(replies):
            fingerprints = (replies["phase"] % FINGERPRINTS).astype(np.int32)
            self._sent.append(
                _Sent(replies["member"].copy(), self._rounds_of(replies), fingerprints)
            )

    def read(self, poll: Poll, reached: Callable[[Integers], Mask] | None = None) -> None:
        """Take in a poll's list, at the members whom it has `reached`, or at all of them."""
        self._clock += min(poll.round - self._round, LONGEST_STEP)
        self._round, self._interval = poll.round, poll.interval
        if not (heard := poll.heard):
            return
        first_listed = self._clock - heard.rounds
        oldest = first_listed - backoff.MEMORY
        self._sent = [it for it in self._sent if it.rounds.max() >= oldest]
        if heard.fingerprints and self._sent:
            self._find_listed(heard, oldest, reached)
        called = self._call(heard, reached)
        if recent := [it for it in self._sent if it.rounds.max() >= first_listed]:
            members, rounds, fingerprints = _joined(recent)
            covered = (fingerprints - heard.cursor) % FINGERPRINTS < heard.width
            missed = members[covered & (first_listed <= rounds) & (rounds < self._clock)]
            self._miss(_among(missed, reached), called, heard)

    def _find_listed(
        self, heard: HeardList, oldest: int, reached: Callable[[Integers], Mask] | None
    ) -> None:
        sent = _joined(self._sent)
        digits = np.frombuffer(heard.fingerprints, np.uint8).reshape(-1, FINGERPRINT_BYTES)
        listed = np.sort(digits @ np.array([1 << 16, 1 << 8, 1]))
        found = (
            listed.take(listed.searchsorted(sent.fingerprints), mode="clip") == sent.fingerprints
        )
        fresh = sent.rounds >= oldest
        members = _among(sent.members[found & fresh], reached)
        if len(members) == len(sent.members):
            self._sent = []
        else:
            rest = sent.where(fresh & ~np.isin(sent.members, members))
            self._sent = [rest] if len(rest.members) else []
        self._unheard[members] = 0
        if len(self._tripped):
            self._waits[members] = 0
            self._waits_until[members] = np.minimum(self._waits_until[members], self._clock)
            self._tripped = self._tripped[self.backing_off(self._tripped)]

    def _call(self, heard: HeardList, reached: Callable[[Integers], Mask] | None) -> Integers:
        """End the waits of those to whom the call to resume is news, and return them."""
        if not len(self._tripped):
            return self._tripped
        called = _among(self._tripped[self._resumes[self._tripped] != heard.resumes], reached)
        _, bits = np.frexp(mix_all(self._ids(called)) % np.uint64(4**backoff.RESUME_ROUNDS))
        ends = self._clock + (bits.astype(np.int64) + 1) // 2
        self._waits_until[called] = np.minimum(self._waits_until[called], ends)
        self._waits[called], self._resumes[called] = 0, heard.resumes
        return called

    def _miss(self, missed: Integers, called: Integers, heard: HeardList) -> None:
        members, counts = np.unique(missed, return_counts=True)
        before = self.backing_off(members)
        self._unheard[members] = np.minimum(self._unheard[members] + counts, backoff.MAX_UNHEARD)
        if not (after := self.backing_off(members)).any():
            return
        self._tripped, self._ever_tripped = np.r_[self._tripped, members[after & ~before]], True
        members = members[after & ~np.isin(members, called)]
        share = (mix_all(self._ids(members)) >> np.uint64(48)) / 2**16
        first = backoff.SHORTEST_WAIT * (1 + (backoff.GROWTH - 1) * share)
        longer = np.where(self._waits[members] > 0, backoff.GROWTH * self._waits[members], first)
        self._waits[members] = waits = np.minimum(longer, backoff.longest_wait(heard.anybody))
        self._waits_until[members] = self._clock + waits.astype(np.int64)
        self._resumes[members] = heard.resumes

    def _rounds_of(self, replies: Replies) -> Integers:
        return np.asarray((replies["round"] - np.uint64(self._round)).view(np.int64) + self._clock)


def _among(members: Integers, reached: Callable[[Integers], Mask] | None) -> Integers:
    return members[reached(members)] if reached and len(members) else members


def _joined(parts: list[_Sent]) -> _Sent:
    return parts[0] if len(parts) == 1 else _Sent(*map(np.concatenate, zip(*parts, strict=True)))
