"""`headcount keygen`: print a new key."""

import click

from agent_common.key_file import new_key_line

EPILOG = """\b
Example, readable by its owner alone:
  (umask 077; headcount keygen > headcount.key)

Give the source and every receiver a copy. To rotate, append a new key with >>."""


@click.command(epilog=EPILOG)
def command() -> None:
    """Print a new key for --key-file."""
    click.echo(new_key_line())
