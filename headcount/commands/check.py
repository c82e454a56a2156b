"""`headcount check`: why is this host not counted?"""

import sys
from pathlib import Path

import click

from agent_common.host.interfaces import Interface
from agent_common.key_file import load_keys
from headcount.commands.listening_options import listening_options
from headcount.commands.parameters import DURATION
from headcount.repeats import warn_of_repeats
from protocol.addresses import Group
from receiver_agent.check.diagnosis import Diagnosis
from receiver_agent.check.survey import Survey
from receiver_agent.joining import plan_joins

EPILOG = """\b
Example:
  headcount check --group 239.1.2.3 --interface eth0

Give it the receiver's flags, or its HEADCOUNT_* variables. It is never counted, and can run
beside a receiver. It exits 1 unless polls arrive for every group, and ACKs get back."""


@click.command(epilog=EPILOG)
@listening_options
@click.option("--duration", type=DURATION, default="5s", show_default=True, help="Time to listen.")
def command(
    group: tuple[Group, ...],
    interface: str | None,
    source: str | None,
    polls_from: tuple[str, ...],
    passive: bool,
    key_file: Path | None,
    duration: float,
) -> None:
    """Listen for polls, try the way back to the source, and say what is wrong."""
    keys = load_keys(key_file) if key_file else None
    plans = plan_joins(group, Interface(interface), passive, source, polls_from)
    survey = Survey(plans.values(), keys)
    warn_of_repeats()
    click.echo(f"Listening for {duration:g}s...", err=True)
    survey.listen(duration)
    diagnoses = [Diagnosis(survey, found) for found in survey.findings]
    for diagnosis in diagnoses:
        _print(diagnosis)
    sys.exit(0 if all(diagnosis.passed for diagnosis in diagnoses) else 1)


def _print(diagnosis: Diagnosis) -> None:
    click.echo()
    for name, value in diagnosis.facts():
        click.echo(f"{name:<11}{value}")
    click.echo(f"\n{diagnosis.verdict()}")
    for number, cause in enumerate(diagnosis.causes(), start=1):
        click.echo(f"{number:>3}. {cause}")
