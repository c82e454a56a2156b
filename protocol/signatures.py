"""Ed25519 keys, with which one source signs what any receiver can check and none can forge.

`cryptography` is loaded with the first such key, so a receiver that has none does not need it.
No repr and no error message contains a private key.
"""

import hashlib
from typing import TYPE_CHECKING

from protocol.errors import SetupError

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import (
        Ed25519PrivateKey,
        Ed25519PublicKey,
    )

KEY_BYTES, SIGNATURE_BYTES = 32, 64


def _ed25519() -> "tuple[type[Ed25519PrivateKey], type[Ed25519PublicKey]]":
    try:
        from cryptography.hazmat.primitives.asymmetric import ed25519
    except ImportError as error:
        cure = "install it for this Python, with pip or as python3-cryptography"
        need = "signed polls need the Python package `cryptography`"
        raise SetupError(f"{need}, which cannot be loaded ({error}); {cure}") from None
    return ed25519.Ed25519PrivateKey, ed25519.Ed25519PublicKey


class PublicKey:
    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.id = int.from_bytes(hashlib.sha256(raw).digest()[:4])
        self._key = _ed25519()[1].from_public_bytes(raw)

    def signed(self, data: bytes, signature: bytes) -> bool:
        from cryptography.exceptions import InvalidSignature

        try:
            self._key.verify(signature, data)
        except InvalidSignature:
            return False
        return True

    def __repr__(self) -> str:
        return f"signing key {self.id:08x}"


class PrivateKey:
    def __init__(self, seed: bytes) -> None:
        self._key = _ed25519()[0].from_private_bytes(seed)
        # `public_bytes_raw` is newer than the package in some distributions.
        from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

        self.public = PublicKey(self._key.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw))

    def sign(self, data: bytes) -> bytes:
        return self._key.sign(data)

    def __repr__(self) -> str:
        return repr(self.public)
