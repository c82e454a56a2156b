"""The file that holds the shared keys. No error message quotes any of it."""

import os
import re
from pathlib import Path

from agent_common.text import read_text
from protocol.errors import SetupError
from protocol.keys import SECRET_BYTES, Key, Keyring

MAX_KEYS = 16

_PREFIX = "hmac-sha256:"
_LINE = re.compile(f"{_PREFIX}([0-9a-fA-F]{{{2 * SECRET_BYTES}}})")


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
