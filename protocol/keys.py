"""Shared keys.

A secret leaves this module only as a tag. No repr and no error message contains one.
"""

import hashlib
import hmac
from collections.abc import Iterator, Sequence

SECRET_BYTES = 32
TAG_BYTES = 16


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
