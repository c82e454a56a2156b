"""The flags that say which groups are meant. They are the same on every command."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from agent_common.lineup import split_groups
from agent_common.settings.layers import split_paths
from headcount.commands.parameters import Parsed
from protocol.addresses import POLL_PORT

HELP = {
    "group": (
        "A multicast address, a stream's URL, a block or a range. Repeat it, or use commas. In"
        " ADDR:PORT the port is for the polls, and must not be the stream's own."
    ),
    "lineup": "A playlist, SDP or CSV file of the streams. Repeat it. SIGHUP reloads a daemon's.",
    "encoding": "The code page of a line-up that is not Unicode, such as gbk.",
    "poll_port": f"The UDP port for polls, the same on both sides.  [default: {POLL_PORT}]",
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "group": {"type": Parsed("ADDR[:PORT]", str, split_groups), "multiple": True},
    "lineup": {"type": Parsed("FILE", Path, split_paths), "multiple": True},
    "encoding": {"metavar": "NAME"},
    "poll_port": {"type": click.IntRange(1, 65535), "metavar": "PORT", "default": POLL_PORT},
}


def channel_option(name: str, *, variable: bool = True) -> Callable[..., Any]:
    flag, envvar = f"--{name.replace('_', '-')}", f"HEADCOUNT_{name.upper()}" if variable else None
    return click.option(flag, envvar=envvar, help=HELP[name], **_SETTINGS[name])
