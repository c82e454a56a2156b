"""`--status-file`: how a program that knows nothing of Headcount reports trouble.

The host is degraded while the file exists, unless its first word is `ok`.
"""

import re
from pathlib import Path

from agent_common.text import decode_text, printable

HEAD_BYTES = 4096
# Punctuation may stand around the word, but not what makes it another: ok-ish, ok=0 or ok?.
# U+FFFD is a letter in an encoding that is not Unicode.
_OK = re.compile(r"""\s*["'“‘(\[]?ok(?![\w\ufffd=?]|[-'’]\w)""", re.IGNORECASE)


def trouble_in(path: Path) -> str | None:
    """Why the file makes this host degraded, or None if it does not."""
    name = printable(str(path))
    try:
        if not path.exists():
            return None
        # Opening a named pipe would hold up the event loop.
        if not path.is_file():
            return f"{name} is not a regular file"
        with path.open("rb") as file:
            head = decode_text(file.read(HEAD_BYTES), "replace")
    except FileNotFoundError:
        return None
    except OSError as error:
        return f"cannot read {name}: {error.strerror}"
    return None if _OK.match(head) else f'{name} exists and does not say "ok"'
