"""An answer's bytes. They are kept only as gzip, so a slow reader holds far less memory.

The gzip is made of pieces that can each be inflated alone. A client that does not take gzip is
sent them one at a time, and needs no decompressor of its own in between.
"""

import json
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from agent_common.http_messages import PIECE_BYTES, Content, Steps
from source_agent.web.steps import at_once

JSON = "application/json"
SMALLEST_COMPRESSED = 256
LEVEL = 3
"""The higher levels take twice as long, and save little."""

# RFC 1952's header, with no name or time, and RFC 1951's empty last block.
_GZIP_HEADER, _LAST_BLOCK = b"\x1f\x8b\x08\0\0\0\0\0\0\xff", b"\x03\0"
_BARE_DEFLATE = -zlib.MAX_WBITS
_REFUSED = re.compile(r"q=0(\.0*)?")
_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))


@dataclass(frozen=True)
class Body:
    content_type: str
    length: int
    """Before compression."""
    gzipped: bytes
    bounds: list[int]
    """Where in `gzipped` each piece begins, and the last one ends."""

    @classmethod
    def build(cls, parts: Iterable[bytes], content_type: str = JSON) -> Steps[Self]:
        """Takes a step for each part, and for each piece."""
        gzipped, bounds = bytearray(_GZIP_HEADER), [len(_GZIP_HEADER)]
        deflater, length, checksum = zlib.compressobj(LEVEL, wbits=_BARE_DEFLATE), 0, 0
        for piece in _pieces(parts):
            if piece:
                gzipped += deflater.compress(piece) + deflater.flush(zlib.Z_FULL_FLUSH)
                bounds.append(len(gzipped))
                length, checksum = length + len(piece), zlib.crc32(piece, checksum)
            yield
        gzipped += _LAST_BLOCK + struct.pack("<II", checksum, length)
        return cls(content_type, length, bytes(gzipped), bounds)

    @classmethod
    def of(cls, data: bytes, content_type: str = JSON) -> Self:
        """For a short answer."""
        return at_once(cls.build([data], content_type))

    def encoded(self, accept_encoding: str) -> tuple[Content, dict[str, str]]:
        """The content for a client that sent this header, and the headers that describe it."""
        headers = {"Content-Type": self.content_type, "Vary": "Accept-Encoding"}
        if self.length < SMALLEST_COMPRESSED or not _takes_gzip(accept_encoding):
            return Content(self.length, self.inflated(), self.gzipped), headers
        return Content.of(self.gzipped), headers | {"Content-Encoding": "gzip"}

    def inflated(self) -> Iterator[bytes]:
        for start, end in pairwise(self.bounds):
            yield zlib.decompressobj(_BARE_DEFLATE).decompress(self.gzipped[start:end])


def to_json(value: object) -> str:
    return _ENCODER.encode(value)


def with_list(outline: str, field: str, items: Iterable[str]) -> Iterator[bytes]:
    """The parts of a JSON object, in whose one empty list of this name the items are put."""
    before, empty, after = outline.partition(f'"{field}":[]')
    yield (before + empty.removesuffix("]")).encode()
    for number, item in enumerate(items):
        yield f"{',' if number else ''}{item}".encode()
    yield f"]{after}".encode()


def _pieces(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Pieces of PIECE_BYTES, and an empty one after each part, where the caller may pause."""
    pending = bytearray()
    for part in parts:
        pending += part
        while len(pending) >= PIECE_BYTES:
            yield bytes(pending[:PIECE_BYTES])
            del pending[:PIECE_BYTES]
        yield b""
    yield bytes(pending)


def _takes_gzip(accept_encoding: str) -> bool:
    offers = (offer.partition(";") for offer in "".join(accept_encoding.lower().split()).split(","))
    weights = {coding: weight for coding, _, weight in offers}
    return not _REFUSED.fullmatch(weights.get("gzip", weights.get("*", "q=0")))
