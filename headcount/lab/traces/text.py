"""A trace's bytes as lines of text."""

import gzip
import io
import unicodedata
import zlib
from pathlib import Path

from agent_common.text import decode_text
from protocol.errors import SetupError

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_GZIP = b"\x1f\x8b"
_CUT = "keep only the period and the columns that you need"
_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save the table in it as CSV",
    (_GZIP, b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9"): "compressed; unpack it first",
    (b'{"', b"{\n", b"{\r", b"[{", b"[[", b"[\n", b"[\r"): "JSON; export the data as CSV",
}


def read_lines(path: Path, encoding: str | None) -> list[str]:
    try:
        # A pipe has no size, so the read is bounded too.
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1) if path.stat().st_size <= MAX_BYTES else None
    except OSError as error:
        raise SetupError(f"{error.strerror}; check the path and its permissions") from None
    if data is None or len(data) > MAX_BYTES:
        raise SetupError(f"it is over the limit of {MAX_BYTES // 10**6} MB; {_CUT}")
    if data.startswith(_GZIP):
        data = _unpack(data)
    if data.startswith((b"ustar\0", b"ustar  \0"), 257):
        raise SetupError("it is a tar archive; take the CSV file out of it")
    for marks, verdict in _OTHER_FORMATS.items():
        if data.startswith(marks):
            raise SetupError(f"it is {verdict}")
    text = _decode(data, encoding).rstrip("\0\x1a")
    if "\0" in text:
        raise SetupError("it is not text; save it as CSV, or name its --encoding")
    if text.count("\n") > MAX_LINES:
        raise SetupError(f"it is over the limit of {MAX_LINES:,} lines; {_CUT}")
    return plain(text).split("\n")


def plain(text: str) -> str:
    """Without what only looks different: wide digits, odd spaces, marks of no width."""
    if text.isascii():
        return text
    for invisible in "\ufeff\u200b\u200e\u200f":
        text = text.replace(invisible, "")
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def quoted(text: str) -> str:
    """Text from the file, short and harmless enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _unpack(packed: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            data = file.read(MAX_BYTES + 1)
    except EOFError:
        raise SetupError("its gzip data is truncated; copy or export it again") from None
    except (gzip.BadGzipFile, zlib.error):
        raise SetupError("its gzip data is corrupt; copy or export it again") from None
    if len(data) > MAX_BYTES:
        raise SetupError(f"unpacked, it is over the limit of {MAX_BYTES // 10**6} MB; {_CUT}")
    return data


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        text = data.decode(encoding) if encoding else decode_text(data)
    except LookupError:
        raise SetupError(f"no encoding {encoding!r}; try utf-8, cp1252 or shift_jis") from None
    except UnicodeError:
        if encoding:
            raise SetupError(f"it is not {encoding} text; try another --encoding") from None
        # Digits and separators are the same in every code page, so only names can come out wrong.
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
