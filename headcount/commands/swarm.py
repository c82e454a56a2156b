"""`headcount swarm`: answer real polls as a whole audience."""

import asyncio
import signal
import sys
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from agent_common.host.interfaces import Interface
from agent_common.host.sockets import require_open_files
from agent_common.key_file import load_keys
from agent_common.lineup import Selection
from headcount.commands.channel_options import channel_option
from headcount.commands.parameters import DURATION
from headcount.commands.trace_options import AudienceFlags, audience_options
from headcount.lab.swarm import play
from headcount.repeats import warn_of_repeats
from receiver_agent.joining import Joining, read_channels

EPILOG = """\b
Examples:
  headcount swarm --group 239.1.2.3 --interface lo --members 1000000
  headcount swarm --group 239.1.2.3 --interface lo --trace viewers.csv --lifetime 30m
  headcount swarm --lineup channels.m3u --interface lo --members 5000

Several groups share the members, the first the most.
Every source that polls the group counts the swarm, so use a group of its own."""


@click.command(epilog=EPILOG)
@channel_option("group")
@channel_option("lineup")
@channel_option("poll_port")
@click.option(
    "--interface", metavar="NAME", required=True, help="Listen on this name or address, such as lo."
)
@audience_options
@click.option(
    "--duration",
    type=DURATION,
    help="Stop after this long.  [default: the trace's; 1h with --lifetime; else never]",
)
@click.option(
    "--key-file",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Answer only polls signed with one of these keys, and sign the ACKs.",
)
def command(
    group: tuple[str, ...],
    lineup: tuple[Path, ...],
    poll_port: int,
    interface: str,
    audience_flags: AudienceFlags,
    duration: float | None,
    key_file: Path | None,
) -> None:
    """Answer real polls as up to ten million members, to load-test a source."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGINT, lambda *_: sys.exit(0))
    columns = audience_flags.columns
    channels = read_channels(Selection(group, lineup, columns.encoding, poll_port)).channels
    if lineup and not audience_flags.trace:
        audience_flags = replace(audience_flags, columns=replace(columns, encoding=None))
    keys, link = load_keys(key_file) if key_file else None, Interface(interface)
    require_open_files(len(channels), may_raise=True)
    rng = np.random.default_rng()
    audience = audience_flags.build(duration, rng)
    warn_of_repeats()
    # A line-up's own interfaces are not used: a load test stays where it was told to be.
    plans = [Joining(each, link) for each in channels]
    audiences = dict(zip(plans, audience.spread(len(plans), rng), strict=True))
    asyncio.run(play(audiences, keys, duration or audience.duration))
