"""`--status-file`: how a program that knows nothing of Headcount reports trouble.

The host is degraded while the file exists, unless its first word is `ok`.
"""

from pathlib import Path

from agent_common.text import read_text
from protocol.errors import SetupError


def trouble_in(path: Path) -> str | None:
    """Why the file makes this host degraded, or None if it does not."""
    try:
        if not path.exists():
            return None
        # Opening a named pipe would hold up the event loop.
        if not path.is_file():
            return f"{path} is not a regular file"
        words = read_text(path, "status file").lower().split(maxsplit=1)
    except OSError as error:
        return f"cannot look for {path}: {error.strerror}"
    except SetupError as error:
        return str(error)
    return None if words[:1] == ["ok"] else f'{path} exists and does not say "ok"'
