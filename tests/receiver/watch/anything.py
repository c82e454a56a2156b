"""What must hold for any bytes. The property tests and the fuzzer share it."""

import math

from receiver_agent.watch.datagrams import MAX_DATAGRAM, Datagrams
from receiver_agent.watch.formats import FORMATS
from receiver_agent.watch.formats.interface import Tally
from tests.receiver.watch import streams

KINDS = {kind.name: kind for kind in FORMATS}
SAMPLES = {
    "rtp": [it for _, it in streams.rtp(0.1)],
    "moldudp64": [it for _, it in streams.mold(0.1)],
    "mpegts": [it for _, it in streams.ts(0.1, cut=376)],
}


def check_format(name, steps):
    """Each step is a byte that says what else happens, and a payload."""
    tally, at = Tally(), 0.0
    parser = KINDS[name](tally)
    for payload in SAMPLES[name]:
        at += 0.002
        parser.feed(payload, at)
    for event, payload in steps:
        at += (0.002, 0, 1, -1)[event & 3]
        assert parser.feed(payload, at) in (True, False)
        if event & 4:
            parser.settle()
        if event >> 3 == 31:
            parser.skip(event)
        assert 0 < parser.patience < math.inf
    parser.settle()
    parser.settle()
    assert 0 <= tally.received < math.inf
    assert 0 <= tally.lost < math.inf


def check_packets(steps):
    """Each step is a segment size and an IP packet."""
    delivered = []
    datagrams = Datagrams(lambda sender, payload, at: delivered.append(payload))
    assert sum(datagrams.feed(packet, segment, 0.0) for segment, packet in steps) == len(delivered)
    assert sum(map(len, delivered)) <= sum(len(packet) for _, packet in steps)
    assert all(len(payload) <= MAX_DATAGRAM for payload in delivered)
