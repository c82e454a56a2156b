"""Shared keys, and the file that holds them.

A secret leaves this module only as a tag. No repr and no error message contains one.
"""

import hashlib
import hmac
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from protocol.errors import SetupError
from protocol.text import read_text

SECRET_BYTES = 32
TAG_BYTES = 16
MAX_KEYS = 16

_PREFIX = "hmac-sha256:"
_LINE = re.compile(f"{_PREFIX}([0-9a-fA-F]{{{2 * SECRET_BYTES}}})")


class Key:
    """A secret for HMAC-SHA-256. Its id is derived from it, and is safe to show."""

    def __init__(self, secret: bytes) -> None:
        self._keyed = hmac.new(secret, digestmod=hashlib.sha256)
        self.id = int.from_bytes(self.tag(b"headcount key id")[:4])

    def tag(self, data: bytes) -> bytes:
        mac = self._keyed.copy()
        mac.update(data)
        return mac.digest()[:TAG_BYTES]

    def __repr__(self) -> str:
        return f"key {self.id:08x}"


class Keyring:
    """The keys that are accepted. A source signs with the first."""

    def __init__(self, keys: Sequence[Key]) -> None:
        self.signing = keys[0]
        self._by_id = {key.id: key for key in keys}

    def find(self, key_id: int) -> Key | None:
        return self._by_id.get(key_id)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._by_id.values())

    def __repr__(self) -> str:
        return ", ".join(map(repr, self))


def new_key_line() -> str:
    """A fresh key as a line of a key file, with its id as a comment."""
    secret = os.urandom(SECRET_BYTES)
    return f"{_PREFIX}{secret.hex()}  # {Key(secret)}"


def load_keys(path: Path) -> Keyring:
    """Read a key file: one key a line, with blank lines and # comments allowed."""
    keys = []
    for number, line in enumerate(read_text(path, "key file").split("\n"), start=1):
        if not (entry := line.partition("#")[0].strip()):
            continue
        if not (match := _LINE.fullmatch(entry)):
            raise SetupError(f"{path}, line {number}, is not a key; `headcount keygen` prints one")
        keys.append(Key(bytes.fromhex(match[1])))
    if not keys:
        raise SetupError(f"key file {path} holds no key; add a line from `headcount keygen`")
    if len(keys) > MAX_KEYS:
        raise SetupError(f"key file {path} holds {len(keys)} keys; keep at most {MAX_KEYS}")
    return Keyring(keys)
