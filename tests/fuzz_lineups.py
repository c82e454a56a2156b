"""Coverage-guided fuzzing of the line-up readers, which the test suite does not run.

pip install atheris && python -m tests.fuzz_lineups m3u -max_total_time=600

The first argument picks the seed: m3u, xspf, plain, sdp, csv, or group for --group values.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["agent_common", "protocol"]):
    from agent_common.lineup import Selection
    from protocol.errors import SetupError
    from tests.common.lineup.samples import SAMPLES, check_any_input

SEEDS = SAMPLES | {
    "group": "239.1.1.0/30:9,[ff15::1-a]:9 udp://232.1.1.1:7400?sources=10.0.0.1 239.1.1.8-9"
}
WORDS = r"""
#EXTINF: #EXTGRP: #EXTTV: #EXTENC: #genre# group-title= tvg-name= <![CDATA[ ]]> <!DOCTYPE &amp;
<track> </track> <vlc:node> IP6 ff15::1 [ff15::1] /2/3 excl incl http://a/udp/ ?sources= %40 %25
interface group url A B \x09 \x0a \x22 \xff\xfe \xef\xbc\x8c
"""


def read_file(data):
    check_any_input(data)
    if not data.isascii():
        check_any_input(data, "gbk")


def read_groups(data):
    with contextlib.suppress(SetupError):
        listing = Selection((data.decode(errors="surrogateescape"),)).load(most=64)
        for group, channel in listing.channels.items():
            assert group.address.is_multicast
            assert group.port not in channel.stream_ports


if __name__ == "__main__":
    program, kind, *options = sys.argv
    with tempfile.TemporaryDirectory() as folder:
        corpus, words = Path(folder, "corpus"), Path(folder, "words")
        corpus.mkdir()
        (corpus / kind).write_text(SEEDS[kind])
        words.write_text("".join(f'"{word}"\n' for word in WORDS.split()))
        arguments = [program, *options, "-max_len=2000", f"-dict={words}", str(corpus)]
        atheris.Setup(arguments, read_groups if kind == "group" else read_file)
        atheris.Fuzz()
