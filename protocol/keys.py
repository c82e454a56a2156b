"""Shared keys, and the ring that holds a daemon's keys of every kind.

A secret leaves this module only as a tag. No repr and no error message contains one.
"""

import hashlib
from collections.abc import Iterator, Sequence

from protocol.signatures import PrivateKey, PublicKey

SECRET_BYTES = 32
TAG_BYTES = 16
BLOCK_BYTES, INNER_PAD, OUTER_PAD = 64, 0x36, 0x5C


class Key:
    """A secret for HMAC-SHA-256. Its id is derived from it, and is safe to show."""

    def __init__(self, secret: bytes) -> None:
        # RFC 2104, with both padded keys hashed once. Copying an `hmac` object costs twice as much.
        short = secret if len(secret) <= BLOCK_BYTES else hashlib.sha256(secret).digest()
        block = short.ljust(BLOCK_BYTES, b"\0")
        self._inner = hashlib.sha256(bytes(byte ^ INNER_PAD for byte in block))
        self._outer = hashlib.sha256(bytes(byte ^ OUTER_PAD for byte in block))
        self.id = int.from_bytes(self.tag(b"headcount key id")[:4])

    def tag(self, data: bytes) -> bytes:
        inner, outer = self._inner.copy(), self._outer.copy()
        inner.update(data)
        outer.update(inner.digest())
        return outer.digest()[:TAG_BYTES]

    def __repr__(self) -> str:
        return f"key {self.id:08x}"


class Keyring:
    """A key file's keys. A source uses the first shared key, `signing`, and its own `signer`."""

    def __init__(
        self,
        keys: Sequence[Key],
        signer: PrivateKey | None = None,
        public: Sequence[PublicKey] = (),
    ) -> None:
        self.signing = keys[0] if keys else None
        self.signer = signer
        self.public = {key.id: key for key in public}
        """If there is any, a receiver obeys only what one of these has signed."""
        self._by_id = {key.id: key for key in keys}

    def find(self, key_id: int) -> Key | None:
        return self._by_id.get(key_id)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._by_id.values())

    def __repr__(self) -> str:
        every = *self, self.signer, *self.public.values()
        return ", ".join(repr(key) for key in every if key)
