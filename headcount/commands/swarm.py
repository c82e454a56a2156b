"""`headcount swarm`: answer real polls as a whole audience."""

import asyncio
import signal
import sys
from pathlib import Path

import click
import numpy as np

from agent_common.host.interfaces import Interface
from agent_common.key_file import load_keys
from headcount.commands.parameters import DURATION, GROUP
from headcount.commands.trace_options import AudienceFlags, audience_options
from headcount.lab.swarm import play
from headcount.repeats import warn_of_repeats
from protocol.addresses import Group

EPILOG = """\b
Examples:
  headcount swarm --group 239.1.2.3 --interface lo --members 1000000
  headcount swarm --group 239.1.2.3 --interface lo --trace viewers.csv --lifetime 30m

Every source that polls the group counts the swarm, so use a group of its own."""


@click.command(epilog=EPILOG)
@click.option("--group", type=GROUP, required=True, help="The group that the source polls.")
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
    group: Group,
    interface: str,
    audience_flags: AudienceFlags,
    duration: float | None,
    key_file: Path | None,
) -> None:
    """Answer real polls as up to ten million members, to load-test a source."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGINT, lambda *_: sys.exit(0))
    keys, link = load_keys(key_file) if key_file else None, Interface(interface)
    audience = audience_flags.build(duration, np.random.default_rng())
    warn_of_repeats()
    asyncio.run(play(audience, group, link, keys, duration or audience.duration))
