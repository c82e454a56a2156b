"""`headcount demo`: watch a source count real receivers."""

import asyncio
import logging

import click

from headcount.commands.parameters import DURATION, ENDPOINT
from headcount.lab.demo.run import run_demo
from headcount.repeats import warn_of_repeats
from source_agent.service.config import HTTP_PORT


@click.command()
@click.option("--duration", type=DURATION, default="60s", show_default=True, help="Time to run.")
@click.option(
    "--listen",
    type=ENDPOINT,
    help=f"Serve the board and metrics here.  [default: 127.0.0.1:{HTTP_PORT}, or a free port]",
)
def command(duration: float, listen: tuple[str, int] | None) -> None:
    """Watch a source count 300 viewers of six channels, each viewer with a real receiver.

    They zap, a match begins, and one site starts to lose packets. Nothing leaves the loopback
    interface, and neither root nor Docker is needed.
    """
    warn_of_repeats()
    # The agents' advice is for operators, about flags that the demo does not have.
    logging.getLogger().setLevel(logging.ERROR)
    asyncio.run(run_demo(duration, listen))
