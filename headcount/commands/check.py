"""`headcount check`: why is this host not counted?"""

import os
import sys
from pathlib import Path
from typing import Any

import click

from agent_common.host.interfaces import Interfaces
from agent_common.host.sockets import require_open_files
from agent_common.key_file import load_keys
from agent_common.settings.layers import brief_errors
from headcount.commands.channel_options import config_option
from headcount.commands.listening_options import listening_options
from headcount.commands.parameters import DURATION
from headcount.repeats import warn_of_repeats
from receiver_agent.check.diagnosis import Diagnosis
from receiver_agent.check.report import Report
from receiver_agent.check.survey import Survey
from receiver_agent.config import read_config
from receiver_agent.joining import plan_joins, read_channels

EPILOG = """\b
Example:
  headcount check --group 239.1.2.3 --interface eth0

Give it the receiver's flags, its HEADCOUNT_* variables or its --config. It is never counted, and
can run beside a receiver. It exits 1 unless polls arrive for every group, and ACKs get back. With
--passive, a line-up's channels that no application has joined are left out."""


@click.command(epilog=EPILOG)
@listening_options
@click.option("--duration", type=DURATION, default="5s", show_default=True, help="Time to listen.")
@config_option
def command(config: str | None, duration: float, **flags: Any) -> None:
    """Listen for polls, try the way back to the source, and say what is wrong."""
    with brief_errors():
        chosen = read_config(flags, os.environ, Path(config) if config else None)
        listing = read_channels(chosen.selection)
        keys = load_keys(chosen.key_file) if chosen.key_file else None
        senders = chosen.source, chosen.polls_from
        plans = plan_joins(listing.channels, Interfaces(chosen.interface), chosen.passive, *senders)
    require_open_files(len(plans), may_raise=True)
    survey = Survey(plans.values(), keys)
    warn_of_repeats()
    for note in listing.notes:
        click.echo(f"headcount: {note}", err=True)
    click.echo(f"Listening for {duration:g}s...", err=True)
    survey.listen(duration)
    diagnoses = [Diagnosis(survey, found) for found in survey.findings]
    report = Report(diagnoses, listing.channels, lineup=bool(chosen.lineup))
    click.echo("\n".join(report.lines()))
    sys.exit(0 if report.passed else 1)
