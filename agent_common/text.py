"""Text as operators write it: files saved by any editor, and durations with units."""

import codecs
import math
import re
from pathlib import Path

from protocol.errors import SetupError

MAX_SETTINGS_BYTES = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)")


def decode_text(data: bytes, errors: str = "strict") -> str:
    """Unicode text in any of its encodings, with plain newlines. Raises UnicodeDecodeError."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8-sig", errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, what: str) -> str:
    """The text of a small settings file. `what` names it in errors, which never quote it.

    Bytes of a legacy encoding become lone surrogates, so that they do no harm in a comment.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        cause = f"cannot read {what} {path}: {error.strerror}"
        raise SetupError(f"{cause}; check its path and permissions") from None
    if len(data) > MAX_SETTINGS_BYTES:
        raise SetupError(f"{what} {path} is over 1 MiB; check that it is the right file")
    try:
        return decode_text(data, "surrogateescape")
    except UnicodeDecodeError:
        raise SetupError(f"{what} {path} is not Unicode text; save it as UTF-8") from None


def printable(text: str) -> str:
    """With escapes for whatever could split a log's line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shorten(text: str, most: int = 80) -> str:
    """Without its middle, if it is too long. A message keeps its cause and its cure."""
    half = (most - 3) // 2
    return text if len(text) <= most else f"{text[:half]}...{text[-half:]}"


def parse_duration(text: str, zero_allowed: bool = False) -> float:
    """Seconds, from a plain number or one with a unit."""
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or match[2] not in _SECONDS:
        raise SetupError(f"{text!r} is not a duration; write seconds, or 250ms, 30m, 2h, 7d")
    seconds = float(match[1]) * _SECONDS[match[2]]
    if not (0 < seconds < math.inf or (zero_allowed and seconds == 0)):
        raise SetupError(f"a duration must be above 0, and {text!r} is not; try 1s")
    return seconds
