"""RTP (RFC 3550, section 5.1): each SSRC numbers its packets in 16 bits."""

import struct

from receiver_agent.watch.formats.interface import Format, Tally
from receiver_agent.watch.formats.numbering import Numbering

# version and flags, marker and payload type, sequence number, timestamp, SSRC
HEADER = struct.Struct("!BBHII")
RTCP_TYPES = range(192, 224)
"""RFC 5761, section 4: RTP never has these in its second byte."""
MAX_SSRCS = 16
PROBATION = 3
"""Steps of exactly one, in a row, before bytes that look like RTP are believed."""
MAX_LATE = 4096
ANY_BURST = 256
"""A gap that is believed at any rate."""
MAX_TIMESTAMP_STEP = 1 << 27
"""Five seconds of a 27 MHz clock. A sender that restarts draws a random timestamp."""


def is_rtcp(data: bytes) -> bool:
    """A report about a stream. Receivers send those too, so it does not show that one flows."""
    start = 0
    while len(data) >= start + 4 and data[start + 1] in RTCP_TYPES and data[start] >> 6 == 2:
        start += 4 * (int.from_bytes(data[start + 2 : start + 4]) + 1)
    return start == len(data) > 0


class _Sender:
    def __init__(self, tally: Tally, number: int, at: float) -> None:
        self.numbering = Numbering(tally)
        self.packets = 0
        """Since the last `settle`."""
        self._tally = tally
        self._steps = 0
        self._next, self._timestamp, self._at = number, 0, at
        self._rate, self._rate_from = 0.0, (number, at)
        self._unseen = self._last_skip = 0

    def add(self, sequence: int, timestamp: int, at: float) -> None:
        self.packets += 1
        gap = (sequence - self._next + MAX_LATE) % 0x10000 - MAX_LATE
        number = self._next + gap
        if self._steps < PROBATION:
            self._steps = 0 if gap else self._steps + 1
            self._rate_from = number, at
        elif gap > 0 and not self._takes_gap(gap, timestamp, at):
            self.numbering.stray(at)
            return
        else:
            self.numbering.add(number, 1, at)
            if gap < 0 and self.numbering.head != number + 1:
                return
        self._next, self._timestamp, self._at, self._unseen = number + 1, timestamp, at, 0

    def _takes_gap(self, gap: int, timestamp: int, at: float) -> bool:
        step = (timestamp - self._timestamp + MAX_TIMESTAMP_STEP) % (1 << 32)
        could_have_sent = ANY_BURST + 3 * self._rate * (max(0.0, at - self._at) + 0.1)
        if step > 2 * MAX_TIMESTAMP_STEP or gap > could_have_sent + self._unseen:
            self._rate_from = self._next + gap, at
            return self.numbering.head is None
        # A gap far longer than what is skipped shows whether or not it falls in a window. So it
        # is counted once, where a short one stands for others that were missed.
        if self._last_skip and gap - self._unseen > self._last_skip + ANY_BURST:
            self._tally.lost += gap - self._unseen
            self.numbering.skip()
        return True

    def settle(self) -> None:
        self.numbering.settle()
        number, at = self._rate_from
        if self._at > at:
            self._rate = max((self._next - number) / max(self._at - at, 0.25), 0.9 * self._rate)
        self._rate_from, self.packets = (self._next, self._at), 0

    def skip(self, most: int) -> None:
        self.numbering.skip()
        self._unseen += most
        self._last_skip = most


class Rtp(Format):
    name = "rtp"

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._senders: dict[int, _Sender] = {}

    def feed(self, data: bytes, at: float) -> bool:
        if len(data) < HEADER.size:
            return False
        first, second, sequence, timestamp, ssrc = HEADER.unpack_from(data)
        if first >> 6 != 2 or second in RTCP_TYPES:
            return False
        if not (sender := self._senders.get(ssrc)):
            if len(self._senders) == MAX_SSRCS:
                return True
            sender = self._senders[ssrc] = _Sender(self._tally, sequence, at)
        sender.add(sequence, timestamp, at)
        return True

    def settle(self) -> None:
        if len(self._senders) == MAX_SSRCS:
            busiest = sorted(self._senders.items(), key=lambda item: -item[1].packets)
            self._senders = dict(busiest[: MAX_SSRCS // 2])
        for sender in self._senders.values():
            sender.settle()

    def skip(self, most: int) -> None:
        for sender in self._senders.values():
            sender.skip(most)

    def forget(self) -> None:
        self._senders.clear()
