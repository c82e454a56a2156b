"""The key file: shared keys, a source's private keys, and their public halves.

No error message quotes any of it.
"""

import os
import re
from pathlib import Path

from agent_common.text import read_text
from protocol.errors import SetupError
from protocol.keys import SECRET_BYTES, Key, Keyring
from protocol.signatures import KEY_BYTES, PrivateKey, PublicKey

MAX_KEYS = 16
SHARED, PRIVATE, PUBLIC = "hmac-sha256", "ed25519-private", "ed25519-public"

_LINE = re.compile(f"({SHARED}|{PRIVATE}|{PUBLIC}):([0-9a-fA-F]{{64}})")


def new_key_line() -> str:
    """A fresh key as a line of a key file, with its id as a comment."""
    secret = os.urandom(SECRET_BYTES)
    return f"{SHARED}:{secret.hex()}  # {Key(secret)}"


def new_private_line() -> str:
    seed = os.urandom(KEY_BYTES)
    return f"{PRIVATE}:{seed.hex()}  # {PrivateKey(seed)}, for the source alone"


def public_lines(path: Path) -> list[str]:
    """The line that receivers need for each private key in a source's file."""
    keys = [PrivateKey(seed).public for seed in _read(path)[PRIVATE]]
    if not keys:
        raise SetupError(f"{path} holds no private key; `headcount keygen --signing` prints one")
    return [f"{PUBLIC}:{key.raw.hex()}  # {key}" for key in keys]


def load_keys(path: Path) -> Keyring:
    """The keys of whatever answers polls."""
    found = _read(path)
    if found[PRIVATE]:
        cure = "put the line from `headcount keygen --public` in its place"
        raise SetupError(f"{path} holds a private key, which only the source may have; {cure}")
    return Keyring([*map(Key, found[SHARED])], public=[*map(PublicKey, found[PUBLIC])])


def load_source_keys(path: Path) -> Keyring:
    """It signs with the first private key. Public lines are kept only if it has none."""
    found = _read(path)
    shared = [*map(Key, found[SHARED])]
    if found[PRIVATE]:
        return Keyring(shared, PrivateKey(found[PRIVATE][0]))
    return Keyring(shared, public=[*map(PublicKey, found[PUBLIC])])


def _read(path: Path) -> dict[str, list[bytes]]:
    """One key a line, with blank lines and # comments allowed."""
    found: dict[str, list[bytes]] = {SHARED: [], PRIVATE: [], PUBLIC: []}
    for number, line in enumerate(read_text(path, "key file").split("\n"), start=1):
        if not (entry := line.partition("#")[0].strip()):
            continue
        if not (match := _LINE.fullmatch(entry)):
            raise SetupError(f"{path}, line {number}, is not a key; `headcount keygen` prints one")
        found[match[1]].append(bytes.fromhex(match[2]))
    if not any(found.values()):
        raise SetupError(f"key file {path} holds no key; add a line from `headcount keygen`")
    if (most := max(map(len, found.values()))) > MAX_KEYS:
        raise SetupError(f"key file {path} holds {most} keys; keep at most {MAX_KEYS} of a kind")
    return found
