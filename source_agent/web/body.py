"""An answer's bytes, and their gzip for the clients that take it."""

import gzip
import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

SMALLEST_COMPRESSED = 256
LEVEL = 3
"""Rounds wait while an answer is made. The higher levels take twice as long, and save little."""

_REFUSED = re.compile(r"q=0(\.0*)?")


@dataclass(frozen=True)
class Body:
    plain: bytes
    content_type: str = "application/json"

    @classmethod
    def of_json(cls, value: object) -> Self:
        return cls(json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode())

    def encoded(self, accept_encoding: str) -> tuple[bytes, dict[str, str]]:
        """The bytes for a client that sent this header, and the headers that describe them."""
        headers = {"Content-Type": self.content_type, "Vary": "Accept-Encoding"}
        if len(self.plain) < SMALLEST_COMPRESSED or not _takes_gzip(accept_encoding):
            return self.plain, headers
        return self._compressed, headers | {"Content-Encoding": "gzip"}

    @cached_property
    def _compressed(self) -> bytes:
        return gzip.compress(self.plain, LEVEL, mtime=0)


def _takes_gzip(accept_encoding: str) -> bool:
    offers = (offer.partition(";") for offer in "".join(accept_encoding.lower().split()).split(","))
    weights = {coding: weight for coding, _, weight in offers}
    return not _REFUSED.fullmatch(weights.get("gzip", weights.get("*", "q=0")))
