"""`headcount keygen`: print a line for a key file."""

from pathlib import Path

import click

from agent_common.key_file import new_key_line, new_private_line, public_lines

EPILOG = """\b
Example, with files that their owner alone can read:
  umask 077
  headcount keygen | tee source.key > receiver.key
  headcount keygen --signing >> source.key
  headcount keygen --public source.key >> receiver.key

The shared key, in both files, shuts out strangers. With the other two lines, not even a receiver
can forge a poll."""


@click.command(epilog=EPILOG)
@click.option("--signing", is_flag=True, help="Print a private key, for the source's file alone.")
@click.option(
    "--public",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Print the receivers' line for each private key in this file.",
)
def command(signing: bool, public: Path | None) -> None:
    """Print a new key for --key-file."""
    if signing and public:
        raise click.UsageError("give --signing or --public, one at a time")
    if public:
        click.echo("\n".join(public_lines(public)))
    else:
        click.echo(new_private_line() if signing else new_key_line())
