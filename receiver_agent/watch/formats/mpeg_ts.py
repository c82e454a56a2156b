"""MPEG-TS in bare UDP (ISO/IEC 13818-1, 2.4.3): each PID counts its packets in 4 bits.

So a jump in a counter gives the loss only modulo 16, and cannot say by itself that it is loss.

- A copy of a datagram is known by its bytes.
- Reordering makes jumps that form a cycle, each landing where another left. Those cancel.
- A restart shows in the programme clock (PCR), which loss leaves in step with ours.
- Whole turns of a counter are told from the pause in arrivals, where that is unusually long.
  Inside a burst there is no pause, but only some losses make a whole number of datagrams.
"""

import struct
from bisect import bisect
from collections import Counter, deque
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from receiver_agent.reading import SILENCE
from receiver_agent.watch.formats.interface import Format, Tally
from receiver_agent.watch.formats.ts_packets import Framing

NULL_PID = 0x1FFF
MAX_PIDS = 512
ERRORED, HAS_ADAPTATION, HAS_PAYLOAD = 0x8000, 0x20, 0x10
DISCONTINUITY, HAS_PCR = 0x80, 0x10
PCR_HZ, PCR_RANGE = 90_000, 1 << 33
TURN = 16

PROBATION = 8
"""Packets in step, in a row, before bytes that look like MPEG-TS are believed."""
MEMORY = 32
"""Datagrams by which a copy or a late one may trail."""
MAX_OPEN, MAX_JUMPS = 12, 2048
MIN_GUARD = 28
UNUSUAL = 2.5
"""A pause that is so many times the usual one may hide whole turns."""
RESTART_SECONDS = 0.25
"""After a pause this long, only the programme clock can tell loss from a restart."""
BURSTY = 4.0
"""The usual pause over the mean one, for a sender that sends a picture at a time."""
MAX_BURST = 47
BY_CHANCE = 0.1
"""The share of jumps that may close a cycle when nothing is reordered."""
FADING = 0.95

_PLAIN = [flags & 0xF if flags & 0x30 == HAS_PAYLOAD else -1 for flags in range(256)]
"""By a header's last byte: the counter, of a packet that has a payload and nothing else."""


@dataclass(slots=True, eq=False)
class _Jump:
    pid: int
    expected: int
    found: int
    lost: int
    datagram: int
    position: int
    since: int
    """The last datagram before it that had this PID."""
    drift: int
    """Of the packets against the datagrams, before it. Loss moves that, and reordering does not."""
    hidden: int = 0
    """Packets that were lost as well, unless another PID or reordering explains the jump."""


class MpegTs(Format):
    name = "mpegts"

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._framing = Framing()
        self._datagrams = self._length = self._drift = 0
        self._position = 0
        """Packets received that a counter could judge."""
        self._proven = False
        self._cycles = self._noted = 0.0
        self._depth = 0.0
        """How many positions reordering has spanned."""
        self._repeats = self._pattern_until = 0
        self._pauses = self._pause_sum = self._pause_squares = 0.0
        self.forget()

    def forget(self) -> None:
        self._expected: dict[int, int] = {}
        self._also: dict[int, int] = {}
        """What to expect if a datagram that was taken for a copy was none."""
        self._last_seen: dict[int, int] = {}
        self._jumps: deque[_Jump] = deque()
        self._open: dict[int, deque[_Jump]] = {}
        self._hashes: deque[int] = deque(maxlen=MEMORY)
        self._pids: deque[tuple[int, ...]] = deque(maxlen=MEMORY)
        self._first = self._done = self._mark = self._in_step_from = self._position
        self._at: float | None = None
        self._clock: tuple[int, int, float] | None = None
        self._doubted_from: int | None = None
        """The position of a long pause, until the programme clock shows that it ran on."""
        self._vouched_at: float | None = None

    def feed(self, data: bytes, at: float) -> bool:
        if (digest := hash(data)) not in self._hashes:
            self._repeats = 0
        elif self._is_copy(data, digest):
            return True
        if (packets := self._framing.align(data)) is None:
            return False
        self._datagrams += 1
        jumps = self._count(packets, at)
        if shift := self._framing.shift:
            jumps = jumps or self._whole_turn()
            self._drift = (self._drift + shift) % self._framing.size
        if self._at is not None:
            pause = at - self._at if at > self._at else 0.0
            if jumps:
                self._find_turns(jumps, pause, at, len(data))
            else:
                pause = pause if pause < RESTART_SECONDS else RESTART_SECONDS
                self._pauses += 1
                self._pause_sum += pause
                self._pause_squares += pause * pause
        self._at, self._length = at, len(data)
        self._hashes.append(digest)
        if self._also:
            seen, now = self._last_seen, self._datagrams
            self._also = {pid: it for pid, it in self._also.items() if seen[pid] != now}
        if jumps:
            self._in_step_from = self._position
            for jump in jumps:
                self._note(jump)
        elif not self._proven and self._position - self._in_step_from >= PROBATION:
            self._proven = True
        return True

    def _is_copy(self, data: bytes, digest: int) -> bool:
        """A test pattern repeats too, but then one datagram after another is in step."""
        firsts: dict[int, int] = {}
        nexts: dict[int, int] = {}
        packets = self._framing.peek(data) or b""
        for start in range(0, len(packets), self._framing.size):
            pid, flags = (packets[start + 1] & 0x1F) << 8 | packets[start + 2], packets[start + 3]
            if pid in self._expected and flags & HAS_PAYLOAD:
                firsts.setdefault(pid, flags & 0xF)
                nexts[pid] = (flags + 1) & 0xF
        if not firsts:
            return False
        is_pattern = self._datagrams < self._pattern_until
        if any(it not in (self._expected[pid], self._also.get(pid)) for pid, it in firsts.items()):
            return not is_pattern or digest in list(self._hashes)[-4:]
        self._repeats += 1
        if self._repeats >= PROBATION:
            self._pattern_until = self._datagrams + 8 * MEMORY
        elif not is_pattern:
            self._also |= nexts
            return True
        return False

    def _count(self, packets: bytes, at: float) -> list[_Jump]:
        jumps: list[_Jump] = []
        expected, last_seen, datagram = self._expected, self._last_seen, self._datagrams
        size, in_step = self._framing.size, 0
        pids = _pid_layout(len(packets), size).unpack_from(packets)
        self._pids.append(pids)
        for index, flags in enumerate(packets[3::size]):
            # Nearly every packet ends here. One that is errored or adapted does not match.
            if expected.get(pid := pids[index] & (ERRORED | NULL_PID)) == _PLAIN[flags]:
                expected[pid], last_seen[pid] = (flags + 1) & 0xF, datagram
                in_step += 1
            elif pid != NULL_PID:
                self._position += in_step
                in_step, start = 0, index * size
                if flags & HAS_ADAPTATION and self._restarts(
                    pid, packets[start + 4 : start + 12], at
                ):
                    self.forget()
                    expected, last_seen, jumps = self._expected, self._last_seen, []
                if pid & ERRORED:
                    expected.pop(pid & NULL_PID, None)
                elif flags & HAS_PAYLOAD and (jump := self._judge(pid, flags & 0xF)):
                    jumps.append(jump)
        self._position += in_step
        return jumps

    def _judge(self, pid: int, found: int) -> _Jump | None:
        jump = None
        if (expected := self._expected.get(pid)) is not None:
            self._position += 1
            jump = self._jump(pid, expected, found) if found != expected else None
        if pid in self._last_seen or len(self._last_seen) < MAX_PIDS:
            self._expected[pid], self._last_seen[pid] = (found + 1) & 0xF, self._datagrams
        return jump

    def _jump(self, pid: int, expected: int, found: int) -> _Jump:
        earlier = self._open.get(pid)
        oldest = self._last_seen[pid] - MEMORY * (2 if self._is_reordered else 1)
        while earlier and earlier[0].datagram < oldest:
            earlier.popleft()
        # The standard lets a packet be sent twice, which looks like a loss of 15.
        lost = (found - expected) % TURN % (TURN - 1) * (self._also.get(pid) != found)
        place = self._datagrams, self._position, self._last_seen[pid], self._drift
        return _Jump(pid, expected, found, lost, *place)

    def _whole_turn(self) -> list[_Jump]:
        """The packets are out of place in the datagram, though their counter is in step."""
        pid = self._pids[-1][0] if self._pids and self._pids[-1] else NULL_PID
        if (counter := self._expected.get(pid)) is None:
            return []
        return [self._jump(pid, counter, counter)]

    def _restarts(self, pid: int, field: bytes, at: float) -> bool:
        """Read an adaptation field. Returns whether its clock shows a new start."""
        if len(field) < 2 or not field[0] or pid & ERRORED:
            return False
        if field[1] & DISCONTINUITY:
            self._expected.pop(pid, None)
        if not (field[1] & HAS_PCR and field[0] >= 7 and len(field) == 8):
            return False
        before, clock = self._clock, int.from_bytes(field[2:]) >> 15
        if before and before[0] != pid:
            return False
        self._clock = pid, clock, at
        if not before:
            return False
        step = ((clock - before[1] + PCR_RANGE // 2) % PCR_RANGE - PCR_RANGE // 2) / PCR_HZ
        if step > (at - before[2]) / 2 and at - before[2] > RESTART_SECONDS:
            self._doubted_from, self._vouched_at = None, at
        return not -RESTART_SECONDS < step < at - before[2] + 1

    def _find_turns(self, jumps: list[_Jump], pause: float, at: float, length: int) -> None:
        is_known = self._pauses >= MEMORY and self._pause_sum > 0
        # The usual pause is weighted by its length, so that of a bursty sender is between bursts.
        mean, usual = 0.0, 0.0
        if is_known:
            mean, usual = self._pause_sum / self._pauses, self._pause_squares / self._pause_sum
        if pause > UNUSUAL * usual:
            if pause > RESTART_SECONDS and self._doubted_from is None and at != self._vouched_at:
                self._doubted_from = jumps[0].position
            if is_known:
                seen = Counter(pid & NULL_PID for pids in self._pids for pid in pids)
                del seen[NULL_PID]
                missing = (pause / mean - 1) / len(self._pids)
                jumps[0].lost += TURN * sum(int(count * missing / TURN) for count in seen.values())
        elif usual > BURSTY * mean > BURSTY * pause and length == self._length:
            self._fit_datagrams(jumps[0], length)

    def _fit_datagrams(self, jump: _Jump, length: int) -> None:
        """Find the fewest full datagrams whose loss, inside a picture, gives this jump."""
        if len(self._pids) < 2 or {*self._pids[-1], *self._pids[-2]} != {jump.pid}:
            return
        # A packet or two is what goes missing before the sender, as from a satellite.
        if (gap := (jump.found - jump.expected) % TURN) <= 2 and not self._framing.shift:
            return
        for datagrams in range(1, MAX_BURST + 1):
            packets, rest = divmod(datagrams * length + self._framing.shift, self._framing.size)
            if not rest and packets % TURN == gap:
                jump.hidden = packets - jump.lost
                return

    @property
    def _is_reordered(self) -> bool:
        return self._cycles > BY_CHANCE * self._noted

    def _note(self, jump: _Jump) -> None:
        earlier = self._open.setdefault(jump.pid, deque(maxlen=MAX_OPEN))
        cycle = _path(earlier, jump.found, jump.expected) or []
        is_back = any(it.drift == self._drift for it in islice(reversed(self._jumps), 3))
        # Two losses of 8 can look like a cycle, and a sender that cuts anywhere makes many.
        is_sure = len(cycle) > 1 or (is_back and (cycle or jump.found == jump.expected))
        self._noted += 1
        self._cycles += bool(is_sure)
        if not cycle:
            earlier.append(jump)
        for each in cycle:
            earlier.remove(each)
            self._depth = max(self._depth, jump.position - each.position)
        for each in [*cycle, jump] if cycle else ():
            each.lost, each.hidden = 0, 0 if is_sure else each.lost + each.hidden
        self._jumps.append(jump)
        if len(self._jumps) > MAX_JUMPS:
            self._commit(self._jumps[MAX_JUMPS // 2].position)

    def settle(self) -> None:
        self._commit(self._mark)
        self._mark = self._position
        if self._clock and self._at is not None and self._at > self._clock[2] + 2 * SILENCE:
            self._clock = None
        self._depth *= FADING
        self._cycles *= FADING
        self._noted *= FADING
        if self._pauses > 4 * MEMORY:
            self._pauses *= FADING
            self._pause_sum *= FADING
            self._pause_squares *= FADING

    def skip(self, most: int) -> None:
        # A rare PID's cycle is closed only by its next packet, which may now pass unseen.
        for jump in self._jumps if self._is_reordered else ():
            if self._last_seen[jump.pid] < jump.datagram + MEMORY // 4:
                jump.lost = 0
        self._commit(self._position - self._guard)
        self.forget()

    @property
    def _guard(self) -> int:
        """Near either end of a window, a jump may belong to a cycle that is cut."""
        return MIN_GUARD + int(2 * self._depth)

    def _shared_gaps(self) -> set[int]:
        """The datagrams before which a rarer PID may have lost packets too."""
        spans = {(it.since, it.datagram) for it in self._jumps if not it.hidden}
        unsure = [it.datagram for it in self._jumps if it.hidden]
        return {
            n
            for since, until in spans
            for n in unsure[bisect(unsure, since) : bisect(unsure, until)]
        }

    def _commit(self, end: int) -> None:
        if self._doubted_from is not None and end >= self._doubted_from:
            self.forget()
            return
        start, lost = max(self._done, self._first + self._guard), 0
        shared = self._shared_gaps()
        while self._jumps and self._jumps[0].position <= end:
            jump = self._jumps.popleft()
            if jump.position > start:
                lost += jump.lost
                if jump.hidden and not self._is_reordered and jump.datagram not in shared:
                    lost += jump.hidden
            if (earlier := self._open.get(jump.pid)) and earlier[0] is jump:
                earlier.popleft()
            if not earlier:
                self._open.pop(jump.pid, None)
        if end > start and self._proven:
            datagrams_per_packet = self._datagrams / self._position
            self._tally.add((end - start) * datagrams_per_packet, lost * datagrams_per_packet)
        self._done = max(self._done, end)


@lru_cache(maxsize=64)
def _pid_layout(length: int, size: int) -> struct.Struct:
    """Reads the two bytes that hold the PID, of each packet in so many bytes."""
    return struct.Struct("!" + f"{size - 3}x".join(["xH"] * -(-length // size)))


def _path(jumps: deque[_Jump], start: int, end: int) -> list[_Jump] | None:
    """The fewest jumps that lead from one value of the counter to another, if any do."""
    paths: dict[int, list[_Jump]] = {start: []}
    for value in (reached := [start]):
        for jump in reversed(jumps):
            if jump.expected == value and jump.found not in paths:
                paths[jump.found] = [*paths[value], jump]
                reached.append(jump.found)
    return paths.get(end)
