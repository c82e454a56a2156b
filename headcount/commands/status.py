"""`headcount status`: a running source's board, or one of its groups, in a terminal."""

import math
import shutil
import sys

import click

from headcount.status.board import board_lines, total
from headcount.status.choice import choose
from headcount.status.client import Client
from headcount.status.detail import detail_lines
from headcount.status.reading import read_groups
from headcount.status.terminal import as_json

EPILOG = """\b
Examples:
  headcount status
  headcount status --url http://10.0.0.5:9741 --group "BBC One"

It exits 2 if the source cannot be read, or does not count that group."""


@click.command(epilog=EPILOG)
@click.option(
    "--url",
    metavar="URL",
    default="http://127.0.0.1:9741",
    show_default=True,
    help="Where the source serves HTTP: its --listen address.",
)
@click.option("--group", metavar="GROUP", help="Show this address or channel's name in detail.")
@click.option("--json", "in_json", is_flag=True, help="Print JSON.")
def command(url: str, group: str | None, in_json: bool) -> None:
    """Show each channel of a running source, with its members and any trouble."""
    client = Client(url)
    readings = read_groups(client)
    if group is not None:
        chosen = choose(readings, group)
        lines = [as_json(chosen.model_dump())] if in_json else detail_lines(chosen, client.now)
    elif in_json:
        groups = [reading.model_dump() for reading in readings]
        lines = [as_json({"total": total(readings), "groups": groups})]
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
        lines = board_lines(readings, width)
    click.echo("\n".join(lines))
