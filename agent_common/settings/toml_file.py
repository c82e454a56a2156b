"""A TOML file as editors and word processors save it, read at a bounded cost.

tomllib takes quadratic memory for a dotted key and recurses on brackets, so the file's outline is
held to limits first. No valid settings come near any of them.
"""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from agent_common.settings.limits import MAX_ITEMS
from agent_common.text import read_text, shorten
from protocol.errors import SetupError

MAX_KEYS = 500
MAX_DEPTH = 8
MAX_WORD = 200
"""Characters in a key or a number."""

# An unclosed string runs to the end of its line or of the file, so that no match is ever retried.
# Without the `|(?!)`, Python 3.11.2 keeps what a repeat had matched before it failed.
_COMMENT_OR_STRING = re.compile(
    r"""(#[^\n]*+"""
    r"""|"{3}(?:[^"\\]++|\\.?|"(?!"")|(?!))*+"{0,5}|'{3}(?:[^']++|'(?!'')|(?!))*+'{0,5}"""
    r"""|"(?:[^"\\\n]++|\\[^\n]?)*+"?|'[^'\n]*+'?)""",
    re.DOTALL,
)
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]")
_NOT_UNICODE = re.compile("[\ud800-\udfff]")
_LONG_WORD = re.compile(rf"(?<![^\s=,\[\]{{}}])[^\s=,\[\]{{}}]{{{MAX_WORD + 1}}}")
_DOTTED = re.compile(rf"\.(?:[^.=,\n]*+\.){{{MAX_DEPTH}}}")


def read_table(path: Path) -> dict[str, Any]:
    text, outline = _clean(read_text(path, "config file"))
    if found := _NOT_UNICODE.search(text):
        raise SetupError(f"{_place(path, found)} is not Unicode text; save the file as UTF-8")
    _check_limits(path, outline)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if odd := re.search(r"[^\0-\x7f]", outline):
            raise SetupError(f"{_place(path, odd)} has {_name(odd[0])}") from None
        cure = 'write each setting once, as key = value, with text in quotes: interface = "eth0"'
        raise SetupError(f"{path} is not TOML: {shorten(str(error), 120)}; {cure}") from None


def _clean(text: str) -> tuple[str, str]:
    """The text without comments and odd spaces, and that again with each string made one word."""
    kept, outline = [], []
    for i, part in enumerate(_COMMENT_OR_STRING.split(text)):
        if not i % 2:
            kept.append(_ODD_SPACE.sub(" ", part))
            outline.append(kept[-1])
        elif not part.startswith("#"):
            kept.append(part)
            outline.append("s" + "\n" * part.count("\n"))
    return "".join(kept), "".join(outline)


def _check_limits(path: Path, outline: str) -> None:
    cure = "check that it is the right file"
    if found := _DOTTED.search(outline):
        cause = f"{_place(path, found)} has a key or a word of over {MAX_DEPTH} dotted parts"
        raise SetupError(f"{cause}; put all keys at the top level, and text in quotes")
    if found := _LONG_WORD.search(outline):
        cause = f"{_place(path, found)} has a key or a number of over {MAX_WORD} characters"
        raise SetupError(f"{cause}; {cure}")
    depth = 0
    for found in re.finditer(r"[\[\]{}]", outline):
        depth += 1 if found[0] in "[{" else -1
        if depth > MAX_DEPTH:
            cause = f"{_place(path, found)} nests brackets over {MAX_DEPTH} deep"
            raise SetupError(f"{cause}; a setting is one value, or a plain list")
    if outline.count("=") + outline.count("[") > MAX_KEYS:
        raise SetupError(f"{path} has over {MAX_KEYS} keys, lists and sections; {cure}")
    if outline.count(",") > MAX_ITEMS:
        raise SetupError(f"{path} has over {MAX_ITEMS:,} items in its lists; {cure}")


def _place(path: Path, found: re.Match[str]) -> str:
    line = found.string.count("\n", 0, found.start()) + 1
    return f"{path}, line {line},"


def _name(character: str) -> str:
    name = unicodedata.name(character, f"U+{ord(character):04X}").lower()
    if "quotation mark" in name:
        return f'a curly quote, {character}; put text in straight quotes: interface = "eth0"'
    return f"{character!r} ({name}) outside quotes; retype it in ASCII, or put it in quotes"
