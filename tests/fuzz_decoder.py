"""Coverage-guided fuzzing of the decoder, which the test suite does not run.

pip install atheris && python tests/fuzz_decoder.py -max_total_time=600
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["protocol", "ipaddress"]):
    from protocol.codec import MAX_DATAGRAM, TRAILER, decode, encode
    from protocol.errors import BadPacketError
    from protocol.keys import Key, Keyring
    from protocol.messages import Ack, Poll, Stop
    from protocol.sampling import Slice

KEY = Key(bytes(32))
KEYS = Keyring([KEY])
SEEDS = [
    Poll(1, 2, 3, Slice(4, 5, 6), 1.0, 0.8, origin=("192.0.2.1", 7401)),
    Poll(1, 2, 3, Slice(4, 5, 6), 1.0, 0.8, 2.0, 9, True, Slice(7, 8, 9), ("2001:db8::1", 7401)),
    Stop(1, 2, 3, 4),
    Ack(1, 2, 3, 4, 5.0, "Zürich", degraded=True),
]


def decode_every_way(data):
    # No fuzzer can guess a tag, so the input is also tried with a good one added.
    signed = data + TRAILER.pack(KEY.id, KEY.tag(data))
    for datagram, keys in (data, None), (data, KEYS), (signed, KEYS):
        with contextlib.suppress(BadPacketError):
            decode(datagram, keys)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, message in enumerate(SEEDS):
            signed = encode(message, KEY)
            for form, data in enumerate([encode(message), signed, signed[: -TRAILER.size]]):
                Path(corpus, f"{number}-{form}").write_bytes(data)
        atheris.Setup([*sys.argv, f"-max_len={MAX_DATAGRAM + 50}", corpus], decode_every_way)
        atheris.Fuzz()
