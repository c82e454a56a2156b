"""Made-up streams, what a network does to them, and a watcher's parts run over them without I/O.

A stream is a list of (seconds, payload).
"""

import itertools
import random
import struct
from collections import Counter
from typing import NamedTuple

from receiver_agent.watch.meter import Meter, reading_of
from receiver_agent.watch.windows import Windows

NULL = b"\x47\x1f\xff\x10" + b"\xff" * 184


def rtp(seconds=20, rate=500, *, first=65000, ssrc=7, clock=0, start=0.0, size=20):
    for n in range(int(seconds * rate)):
        timestamp = (clock + n * 90_000 // rate) % 2**32
        header = struct.pack("!BBHII", 0x80, 33, (first + n) % 2**16, timestamp, ssrc)
        yield start + n / rate, header + bytes(size)


def mold_packet(number, count, session=b"SESSION001"):
    blocks = b"" if count == 0xFFFF else b"\0\x03abc" * count
    return struct.pack("!10sQH", session, number, count) + blocks


def mold(seconds=20, rate=500, *, first=1, session=b"SESSION001", start=0.0):
    rng, number = random.Random(1), first
    for n in range(int(seconds * rate)):
        count = rng.choice([0, 1, 1, 2, 9])
        yield start + n / rate, mold_packet(number, count, session)
        number += count


def ts_packet(pid, counter, payload=b"", *, clock=None, discontinuity=False):
    field = b""
    if clock is not None or discontinuity:
        flags = 0x80 * discontinuity | 0x10 * (clock is not None)
        field = bytes([7, flags]) + (int((clock or 0) * 90_000) % 2**33 << 15).to_bytes(6)
    header = struct.pack("!BHB", 0x47, pid, (0x30 if field else 0x10) | counter % 16)
    return (header + field + payload).ljust(188, b"\xff")


def ts(seconds=20, rate=500, *, start=0.0, clock=0.0, cut=1316, pad=0, pids=None, still=False):
    """Video, sound, tables and padding, with a programme clock. `cut` is a datagram's size."""
    rng, counters, pending, sent = random.Random(2), Counter(), b"", 0
    pids = pids or [0x100] * 30 + [0x101] * 4 + [0, 0x1FFF, 0x1FFF]
    for n in itertools.count():
        if (at := sent / rate) >= seconds:
            return
        pid = rng.choice(pids)
        timed = clock + at if pid == 0x100 and n % 20 == 0 and not still else None
        packet = ts_packet(pid, counters[pid], b"" if still else n.to_bytes(4), clock=timed)
        counters[pid] += 1
        pending += (NULL if pid == 0x1FFF else packet) + bytes(pad)
        while len(pending) >= cut:
            yield start + sent / rate, pending[:cut]
            pending, sent = pending[cut:], sent + 1


def lose(stream, share, burst=1, seed=3):
    """Bursts have this mean length."""
    rng, losing = random.Random(seed), False
    for each in stream:
        losing = rng.random() < (1 - 1 / burst if losing else share / burst / (1 - share))
        if not losing:
            yield each


def share_lost(whole, arrived, since=1.5):
    """Of the datagrams, or of a MoldUDP64 feed's messages."""

    def size(stream):
        return sum(it[19] if it.startswith(b"SESSION") else 1 for at, it in stream if at > since)

    return 1 - size(arrived) / size(whole)


def reorder(stream, share=0.03, depth=5):
    rng, (times, payloads) = random.Random(4), zip(*stream, strict=True)
    places = [n + (rng.random() < share) * rng.uniform(1, depth + 1) for n in range(len(times))]
    return zip(times, (it for _, it in sorted(zip(places, payloads, strict=True))), strict=True)


def duplicate(stream, share=0.05, depth=3):
    rng, stream = random.Random(5), list(stream)
    for n, (at, payload) in enumerate(stream):
        yield at, payload
        if rng.random() < share:
            yield at, stream[max(0, n - rng.randint(0, depth))][1]


def udp(payload, port=5004):
    return struct.pack("!HHHH", 4000, port, 8 + len(payload), 0) + payload


def ipv4(body, sender=1, number=0, place=0, options=b""):
    size = 20 + len(options)
    fields = 0x40 | size // 4, size + len(body), number, place, 17, sender, 0xEF010203
    return struct.pack("!BxHHHxB2xII", *fields) + options + body


def ipv6(body, kind=17):
    return struct.pack("!B3xHBx16s16s", 0x60, len(body), kind, b"\xfd", b"\xff\x15") + body


class Batch(NamedTuple):
    arrivals: list

    @property
    def count(self):
        return len(self.arrivals)

    def packets(self, start):
        for at, payload, *sender in self.arrivals[start:]:
            yield ipv4(udp(payload), *sender), 0, at


class Run:
    """Watches a stream, whose items may have a sender third, from time 0 to its end or `until`."""

    def __init__(self, stream, until=None, budget=1e9, seed=0):
        stream = sorted(stream, key=lambda each: each[0])
        self.meter, self.readings = Meter(0.0), {}
        self.windows = Windows(self.meter, random.Random(seed), 0.0)
        self.windows.budget = budget
        by_tick = itertools.groupby(stream, lambda each: int(each[0] * 10) + 1)
        arrivals = {tick: list(its) for tick, its in by_tick}
        for tick in range(1, int(10 * (until or stream[-1][0])) + 2):
            now, batch = tick / 10, Batch(arrivals.get(tick, []))
            self.windows.expect(batch.count, now)
            self.windows.take(batch)
            self.meter.advance(now)
            self.last = self.readings[now] = reading_of([self.meter], now)

    @property
    def worst(self):
        return max(it.loss for it in self.readings.values() if it and it.loss is not None)

    @property
    def silences(self):
        return [now for now, reading in self.readings.items() if reading and reading.silent]
