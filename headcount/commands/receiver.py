"""`headcount receiver`: answer polls, so that this host is counted."""

import asyncio
from pathlib import Path
from typing import Any

import click

from headcount.commands.listening_options import listening_options
from headcount.commands.parameters import ENDPOINT, Parsed
from headcount.repeats import warn_of_repeats
from protocol.errors import SetupError
from receiver_agent.daemon import Daemon
from receiver_agent.reading import MAX_LOSS

EPILOG = """\b
Examples, beside an application that is already on this host:
  headcount receiver --group 239.1.2.3 --passive
  headcount receiver --lineup channels.m3u --passive --watch --label oslo

Each flag has a variable, as HEADCOUNT_KEY_FILE, and the flag wins. SIGHUP reloads the keys
and the line-ups."""


def _share(text: str) -> float:
    number = text.strip().removesuffix("%")
    try:
        return float(number) / (100 if "%" in text else 1)
    except ValueError:
        raise SetupError(f"{text!r} is not a share; write it as 0.001 or 0.1%") from None


@click.command(epilog=EPILOG)
@listening_options
@click.option(
    "--label",
    default="",
    envvar="HEADCOUNT_LABEL",
    help="Up to 32 bytes, such as a site's name, by which the source breaks its count down.",
)
@click.option(
    "--name",
    envvar="HEADCOUNT_NAME",
    help="Up to 64 bytes, such as the host's name, for a source's roster.  [default: its address]",
)
@click.option(
    "--status-file",
    type=click.Path(path_type=Path, dir_okay=False, readable=False),
    metavar="FILE",
    envvar="HEADCOUNT_STATUS_FILE",
    help='Report this host as degraded while the file exists, unless its first word is "ok".',
)
@click.option(
    "--watch",
    is_flag=True,
    envvar="HEADCOUNT_WATCH",
    help="Measure each subscribed stream's loss and silence, and report them. Needs CAP_NET_RAW.",
)
@click.option(
    "--max-loss",
    type=Parsed("SHARE", _share),
    default=MAX_LOSS,
    show_default=True,
    envvar="HEADCOUNT_MAX_LOSS",
    help="With --watch, report this host as degraded above this loss, as 0.001 or 0.1%.",
)
@click.option(
    "--listen",
    type=ENDPOINT,
    envvar="HEADCOUNT_LISTEN",
    help="Serve the receiver's own /metrics and /healthz here.  [default: off]",
)
def command(status_file: Path | None, listen: tuple[str, int] | None, **settings: Any) -> None:
    """Answer polls, so that this host is counted."""
    daemon = Daemon(**settings)
    warn_of_repeats()
    asyncio.run(daemon.run(status_file, listen))
