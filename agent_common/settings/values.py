"""The kinds of value that both agents' settings have, as a flag, a variable or a file gives them.

A reader raises SetupError where it knows the cause, and ValueError where the setting's own cure
says enough.
"""

import math
import reprlib
from typing import Any

from agent_common.lineup import Selection, split_groups
from agent_common.settings.layers import Given
from agent_common.settings.limits import MAX_ITEMS, MAX_LINEUPS, MAX_TEXT
from agent_common.text import shorten
from protocol.errors import SetupError

CURES = {
    "lineup": f"the paths of up to {MAX_LINEUPS} playlists",
    "encoding": 'the line-up\'s code page, such as "gbk"',
    "poll_port": "a UDP port from 1 to 65535",
    "interface": 'an interface\'s name or address, such as "eth0"',
    "key_file": "the path of a file that holds a line from `headcount keygen`",
}


def refusal(given: Given, cause: object, cure: str | None) -> SetupError:
    """The error about a value whose reader raised `cause`."""
    value, origin = given
    if isinstance(cause, SetupError):
        return SetupError(f"{origin}: {cause}")
    if isinstance(value, tuple):
        value = " ".join(value)
    return SetupError(f"{origin}: {reprlib.repr(value)} is not valid; use {cure}")


def text(value: Any, most: float = MAX_TEXT) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("not text")
    if len(value) > most:
        raise SetupError(f"{shorten(value)!r} is over {most:,} characters; shorten it")
    return value.strip()


def words(value: Any) -> list[str]:
    """A list, a repeated flag, or text with commas or spaces between the items."""
    texts = (text(item, math.inf) for item in items(value))
    return _few([word for each in texts for word in each.replace(",", " ").split()])


def groups(value: Any, most: int) -> list[str]:
    found = _few([word for item in items(value) for word in split_groups(text(item, math.inf))])
    Selection(tuple(found)).load(most)
    return found


def lineups(value: Any) -> list[str]:
    if len(items(value)) > MAX_LINEUPS:
        raise ValueError("too many")
    return [text(item) for item in items(value)]


def items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _few(found: list[str]) -> list[str]:
    if len(found) > MAX_ITEMS:
        raise SetupError(f"it has over {MAX_ITEMS:,} items; check that it is the right list")
    return [text(word) for word in found]
