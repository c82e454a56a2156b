"""Coverage-guided fuzzing of what --watch parses, which the test suite does not run.

pip install atheris && python -m tests.fuzz_streams rtp -max_total_time=600

The first argument picks the parser: rtp, mpegts, moldudp64, or ip for packets and fragments.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["receiver_agent.watch"]):
    from tests.receiver.watch import streams
    from tests.receiver.watch.anything import SAMPLES, check_format, check_packets

BETWEEN = b"<|>"
DATAGRAM = streams.udp(bytes(24))
SEEDS = {
    "rtp": [it for _, it in streams.rtp(0.14)][50:],
    "moldudp64": [it for _, it in streams.mold(0.14)][50:],
    "mpegts": [it for _, it in streams.ts(0.12, cut=376)][len(SAMPLES["mpegts"]) :],
    "ip": [
        streams.ipv4(DATAGRAM[:16], place=0x2000),
        streams.ipv4(DATAGRAM[16:], place=2),
        streams.ipv6(b"\x11" + bytes(7) + DATAGRAM, kind=60),
        streams.ipv6(b"\x11\0\0\x01" + bytes(4) + DATAGRAM[:16], kind=44),
        streams.ipv6(b"\x11\0\0\x10" + bytes(4) + DATAGRAM[16:], kind=44),
    ],
}


def parse(kind, data):
    steps = [(part[0], part[1:]) for part in data.split(BETWEEN) if part]
    if kind == "ip":
        check_packets(steps)
    else:
        check_format(kind, steps)


if __name__ == "__main__":
    program, kind, *options = sys.argv
    with tempfile.TemporaryDirectory() as corpus:
        Path(corpus, kind).write_bytes(BETWEEN.join(b"\0" + each for each in SEEDS[kind]))
        atheris.Setup([program, *options, "-max_len=6000", corpus], lambda data: parse(kind, data))
        atheris.Fuzz()
