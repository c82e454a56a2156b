"""Nasdaq's MoldUDP64, version 1.00: a session numbers its messages, and a packet holds several.

A heartbeat holds none, and gives the next number. So does the packet that ends a session.
"""

import re
import struct
from collections import deque
from statistics import median_high

from receiver_agent.reading import SILENCE
from receiver_agent.watch.formats.interface import Format, Tally
from receiver_agent.watch.formats.numbering import Numbering

# session, number of the first message, count of messages
HEADER = struct.Struct("!10sQH")
SESSION = re.compile(rb"[ -~]+\0*")
END_OF_SESSION = 0xFFFF
MAX_SESSIONS = 8
MAX_WALKED = 128
MAX_GAP = 10_000_000
"""More messages than any feed sends in the seconds before it would count as silent."""
MISSED_HEARTBEATS = 3.5
FIRST_PATIENCE, MAX_PATIENCE = 35.0, 120.0


def _is_whole(data: bytes, count: int) -> bool:
    """Whether so many message blocks, each a length and its bytes, fill the packet."""
    end = HEADER.size
    for _ in range(min(count, MAX_WALKED)):
        if end + 2 > len(data):
            return False
        end += 2 + (data[end] << 8 | data[end + 1])
    return end == len(data) if count <= MAX_WALKED else end < len(data)


class MoldUdp64(Format):
    name = "moldudp64"

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._sessions: dict[bytes, Numbering] = {}
        self._at: float | None = None
        self._only_heartbeats = True
        self._pauses: deque[float] = deque(maxlen=5)
        """Before the last heartbeats. The specification leaves their spacing to the sender."""

    @property
    def patience(self) -> float:
        if not self._pauses:
            return FIRST_PATIENCE if self._only_heartbeats else SILENCE
        return min(max(SILENCE, MISSED_HEARTBEATS * median_high(self._pauses)), MAX_PATIENCE)

    def feed(self, data: bytes, at: float) -> bool:
        if len(data) < HEADER.size:
            return False
        session, number, count = HEADER.unpack_from(data)
        count = 0 if count == END_OF_SESSION else count
        numbering = self._sessions.get(session)
        # Walking the messages is the dear part, and a packet that is the next one needs no proof.
        if not (numbering and number == numbering.head and count):
            if not (_is_whole(data, count) and SESSION.fullmatch(session)):
                return False
            numbering = numbering or self._open(session)
        if count:
            self._only_heartbeats = False
        elif number == numbering.head:
            self._tally.add(0, 0)
        # A copy of a heartbeat says nothing of their spacing.
        if not count and self._at is not None and at - self._at > 0.1:
            self._pauses.append(at - self._at)
        self._at = at
        if numbering.head is not None and number > numbering.head + MAX_GAP:
            numbering.stray(at)
        else:
            numbering.add(number, count, at)
        return True

    def _open(self, session: bytes) -> Numbering:
        if len(self._sessions) == MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        numbering = self._sessions[session] = Numbering(self._tally)
        return numbering

    def settle(self) -> None:
        for numbering in self._sessions.values():
            numbering.settle()

    def skip(self, most: int) -> None:
        self._at = None
        for numbering in self._sessions.values():
            numbering.skip()

    def forget(self) -> None:
        self._sessions.clear()
