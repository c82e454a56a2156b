"""Tells a group's members who was heard, so that those who are not can back off.

protocol/backoff.py has the members' side.
"""

import struct
from collections.abc import Collection

from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.backoff import RESUME_ROUNDS
from protocol.messages import FINGERPRINT_BYTES, FINGERPRINTS, MAX_HOLDS, MAX_LISTED, HeardList
from source_agent.core.tuning import LATELY

MAX_KEPT = 64 * MAX_LISTED
"""Fingerprints between two polls. With more, a list would cover too few to be worth its cost."""
_MASK = FINGERPRINTS - 1


class Hearing:
    def __init__(self, group: Group, log: ThrottledLog, first_round: int) -> None:
        self._group, self._log = group, log
        self.silent_rounds = 0
        """Those that have ended since any ACK arrived, in time or not."""
        self._listed_until = first_round
        self._fingerprints: set[int] = set()
        self._overflowed = self._arrived = self._ever_arrived = self._retried = False
        self._cursor = 0
        self._resumes = 0
        self._long_waits = False
        """Whether members may have begun the waits that only a call to resume ends soon."""
        self._since_silence = LATELY
        self.resuming = 0
        """Rounds in which members will still be ending their waits, since the way back opened."""
        self._nobody = HeardList(1)

    def note(self, offsets: Collection[int], cursor: int = 0) -> None:
        """ACKs have arrived, whose phases lie so far past a cursor."""
        self._arrived |= bool(offsets)
        if len(self._fingerprints) + len(offsets) > MAX_KEPT:
            self._overflowed = True
        else:
            self._fingerprints.update([(cursor + offset) & _MASK for offset in offsets])

    def note_retry(self) -> None:
        """A member that had backed off has got through."""
        self._retried = True

    def call_to_resume(self) -> None:
        self._resumes = (self._resumes + 1) % 2**16
        self._nobody = HeardList(1, resumes=self._resumes)

    def end_round(self, now: float) -> None:
        self.silent_rounds = 0 if self._arrived else self.silent_rounds + 1
        self._ever_arrived |= self._arrived
        self._arrived = False
        self._since_silence += 1
        self.resuming -= self.resuming > 0
        if self.silent_rounds >= LATELY:
            self._long_waits, self._since_silence = True, 0
        if self._retried and self._long_waits:
            self._call_after_retry(now)
        self._retried = False

    def list_for(self, round_number: int) -> HeardList:
        """For the poll that begins this round. The next list starts where this one ends."""
        # Most groups of a line-up are empty, and their lists all alike.
        if (
            self.silent_rounds >= LATELY
            and round_number == self._listed_until + 1
            and not self._arrived
        ):
            self._listed_until = round_number
            return self._nobody
        # A list that lacks some who were heard must speak for no round.
        rounds = 0 if self._overflowed else min(round_number - self._listed_until, MAX_HOLDS)
        found, cursor, width = list(self._fingerprints), 0, FINGERPRINTS
        self._listed_until, self._overflowed = round_number, False
        self._fingerprints.clear()
        if len(found) > MAX_LISTED:
            cursor = self._cursor
            found.sort(key=lambda fingerprint: (fingerprint - cursor) % FINGERPRINTS)
            self._cursor, found = found[MAX_LISTED], found[:MAX_LISTED]
            width = (self._cursor - cursor) % FINGERPRINTS
        listed = bytearray(struct.pack(f"!{len(found)}I", *found))
        del listed[:: FINGERPRINT_BYTES + 1]  # each word's first byte
        anybody = self._ever_arrived and self.silent_rounds < LATELY
        return HeardList(rounds, bytes(listed), cursor, width, anybody, self._resumes)

    def _call_after_retry(self, now: float) -> None:
        self._long_waits = False
        self.call_to_resume()
        # Long after the silence the call is only a precaution, and the count stands.
        if self._since_silence < LATELY:
            # The last members answer in the round after their waits.
            self.resuming = RESUME_ROUNDS + 1
        message = "group %s: hearing receivers that had backed off; calling on all to resume"
        self._log.inform("resume", now, message, self._group)
