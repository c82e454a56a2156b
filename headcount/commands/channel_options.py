"""The flags that say which groups are meant. They are the same on every command."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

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

config_option = click.option(
    "--config", metavar="FILE", envvar="HEADCOUNT_CONFIG", help="Read settings from a TOML file."
)

# The daemons' are plain text, to be checked along with the variables and the file.
_LAYERED = (
    click.option("--group", metavar="ADDR[:PORT]", multiple=True, help=HELP["group"]),
    click.option("--lineup", metavar="FILE", multiple=True, help=HELP["lineup"]),
    click.option("--encoding", metavar="NAME", help=HELP["encoding"]),
    click.option("--poll-port", metavar="PORT", help=HELP["poll_port"]),
)
_TYPED: dict[str, dict[str, Any]] = {
    "group": {"metavar": "ADDR[:PORT]", "multiple": True},
    "lineup": {"type": Parsed("FILE", Path), "multiple": True},
    "poll_port": {"type": click.IntRange(1, 65535), "metavar": "PORT", "default": POLL_PORT},
}


def channel_option(name: str) -> Callable[..., Any]:
    """For a command that reads flags alone."""
    return click.option(f"--{name.replace('_', '-')}", help=HELP[name], **_TYPED[name])


def channel_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_LAYERED):
        command = option(command)
    return command
