"""`headcount status`: a running source's board, or one of its groups, in a terminal."""

import math
import shutil
import sys

import click

from headcount.status.board import board_lines, total
from headcount.status.choice import choose
from headcount.status.client import Client
from headcount.status.detail import detail_lines
from headcount.status.reading import Reading, read_groups
from headcount.status.roster import read_roster, roster_lines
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
@click.option(
    "--group",
    metavar="GROUP",
    help="Show this address or channel's name in detail, with its roster.",
)
@click.option("--json", "in_json", is_flag=True, help="Print JSON.")
def command(url: str, group: str | None, in_json: bool) -> None:
    """Show each channel of a running source, with its members and any trouble."""
    client = Client(url)
    readings = read_groups(client)
    if group is not None:
        lines = _group_lines(client, choose(readings, group), in_json)
    elif in_json:
        groups = [reading.model_dump() for reading in readings]
        lines = [as_json({"total": total(readings), "groups": groups})]
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
        lines = board_lines(readings, width)
    click.echo("\n".join(lines))


def _group_lines(client: Client, group: Reading, in_json: bool) -> list[str]:
    roster = read_roster(client, group.group)
    if in_json:
        return [as_json(group.model_dump() | {"roster": roster and roster.model_dump()})]
    return detail_lines(group, client.now) + (roster_lines(roster, client.now) if roster else [])
