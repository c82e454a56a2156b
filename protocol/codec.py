"""Messages to bytes and back: the header, the signature and the tag. bodies.py has the rest.

`decode`, given any bytes, returns a message whose fields are all in range or raises
`BadPacketError`. With keys it looks at no field past the header until the tag has been checked.
Unknown flags, and bytes between the known fields and the header's length, are ignored: that is
the room for later additions.
"""

import hmac
import struct
from typing import NamedTuple

from protocol.bodies import ACK_PERSONAL, malformed, pack, unpack
from protocol.errors import BadPacketError, Drop
from protocol.keys import TAG_BYTES, Key, Keyring
from protocol.messages import (
    CutOff,
    Message,
)
from protocol.signatures import SIGNATURE_BYTES, PrivateKey

MAGIC = b"HC"
VERSION = 1
MAX_DATAGRAM = 1200

UNSIGNED, HMAC_SHA256 = 0, 1
SIGNED = 0x80

# magic, version, kind, length, tag kind, flags, group id, source id, round
HEADER = struct.Struct("!2sBBHBBIQQ")
# signing key id, signature. It ends the body, and to `decode` it is surplus bytes.
SIGNATURE = struct.Struct(f"!I{SIGNATURE_BYTES}s")
# key id, tag
TRAILER = struct.Struct(f"!I{TAG_BYTES}s")

# Where an ACK's phase and age are.
PERSONAL_START, PERSONAL_END = HEADER.size, HEADER.size + ACK_PERSONAL.size


class Signature(NamedTuple):
    key_id: int
    signature: bytes
    covered: bytes


def encode(message: Message, key: Key | None = None, signer: PrivateKey | None = None) -> bytes:
    """The message as a datagram, tagged if there is a key. `signer` is for polls and stops."""
    ids = message.ack[:3] if isinstance(message, CutOff) else message[:3]
    return frame(ids, pack(message), key, signer)


def frame(
    ids: tuple[int, int, int],
    packed: tuple[int, int, bytes],
    key: Key | None,
    signer: PrivateKey | None,
) -> bytes:
    """As `encode`, for a message that has been packed already."""
    kind, flags, body = packed
    tag_kind = HMAC_SHA256 if key else UNSIGNED
    length = HEADER.size + len(body)
    if signer:
        flags, length = flags | SIGNED, length + SIGNATURE.size
    data = HEADER.pack(MAGIC, VERSION, kind, length, tag_kind, flags, *ids) + body
    if signer:
        data += signer.public.id.to_bytes(4)
        data += signer.sign(data)
    return data + TRAILER.pack(key.id, key.tag(data)) if key else data


def decode(data: bytes, keys: Keyring | None = None) -> Message:
    """The message in a datagram. With keys it must be signed by one, and without, by none."""
    return decode_signed(data, keys)[0]


def decode_signed(data: bytes, keys: Keyring | None) -> tuple[Message, Key | None]:
    """As `decode`, and also the key that signed the message, to sign the answer with."""
    if data[:2] != MAGIC or not HEADER.size <= len(data) <= MAX_DATAGRAM:
        raise malformed("not a Headcount message")
    _, version, kind, length, tag_kind, flags, *ids = HEADER.unpack_from(data)
    if version != VERSION:
        raise BadPacketError(Drop.VERSION, f"protocol version {version}; this is {VERSION}")
    key = _authenticate(data, length, tag_kind, keys)
    return unpack(kind, ids, flags, data[HEADER.size : length]), key


def group_id_of(data: bytes) -> int:
    """The group that a datagram claims to be for. Nothing else is checked."""
    if len(data) < HEADER.size:
        raise malformed("not a Headcount message")
    return int(HEADER.unpack_from(data)[6])


def signature_of(data: bytes) -> Signature | None:
    """That of a poll or stop which `decode` has accepted. It is not checked here."""
    _, _, _, length, _, flags, *_ = HEADER.unpack_from(data)
    if not flags & SIGNED or length < HEADER.size + SIGNATURE.size:
        return None
    key_id, signature = SIGNATURE.unpack_from(data, length - SIGNATURE.size)
    return Signature(key_id, signature, data[: length - SIGNATURE_BYTES])


def _authenticate(data: bytes, length: int, tag_kind: int, keys: Keyring | None) -> Key | None:
    if tag_kind not in (UNSIGNED, HMAC_SHA256):
        raise _unauthenticated(f"unknown kind of tag {tag_kind}")
    if length < HEADER.size or len(data) != length + (TRAILER.size if tag_kind else 0):
        raise malformed("its size is not the one in its header")
    if tag_kind == UNSIGNED:
        if keys and keys.signing:
            raise _unauthenticated("not signed, but this side has a key")
        return None
    key_id, tag = TRAILER.unpack_from(data, length)
    if not keys:
        raise _unauthenticated(f"signed with key {key_id:08x}, but this side has no key")
    if not (key := keys.find(key_id)):
        raise _unauthenticated(f"signed with key {key_id:08x}, which is not in the key file")
    if not hmac.compare_digest(tag, key.tag(data[:length])):
        raise _unauthenticated(f"its tag does not match key {key_id:08x}")
    return key


def _unauthenticated(detail: str) -> BadPacketError:
    return BadPacketError(Drop.UNAUTHENTICATED, detail)
