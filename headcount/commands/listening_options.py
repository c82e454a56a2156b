"""The flags that say what a receiver hears. `check` has them too, to see what it would."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from headcount.commands.channel_options import channel_option
from headcount.commands.parameters import WORD

_OPTIONS = (
    *map(channel_option, ("group", "lineup", "encoding", "poll_port")),
    click.option(
        "--interface",
        metavar="NAME",
        envvar="HEADCOUNT_INTERFACE",
        help="Listen on this name or address.  [default: by route]",
    ),
    click.option(
        "--source",
        metavar="ADDR",
        envvar="HEADCOUNT_SOURCE",
        help="Join source-specifically, and hear polls from this address alone.",
    ),
    click.option(
        "--polls-from",
        type=WORD,
        metavar="ADDR",
        multiple=True,
        envvar="HEADCOUNT_POLLS_FROM",
        help="For source-specific groups: the host that runs `headcount source`. Repeat it.",
    ),
    click.option(
        "--passive",
        is_flag=True,
        envvar="HEADCOUNT_PASSIVE",
        help="Pull no stream: hear polls only while an application on this host is subscribed.",
    ),
    click.option(
        "--key-file",
        type=click.Path(path_type=Path, readable=False),
        metavar="FILE",
        envvar="HEADCOUNT_KEY_FILE",
        help="Accept only polls signed with one of these keys, from `headcount keygen`.",
    ),
)


def listening_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
