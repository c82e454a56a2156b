"""`headcount check`: why is this host not counted?"""

import sys
from pathlib import Path

import click

from agent_common.host import kernel
from agent_common.host.interfaces import Interface
from agent_common.key_file import load_keys
from headcount.commands.listening_options import listening_options
from headcount.commands.parameters import DURATION
from protocol.addresses import Group
from receiver_agent.check.diagnosis import Diagnosis
from receiver_agent.check.survey import Survey
from receiver_agent.membership import parse_source

EPILOG = """\b
Example:
  headcount check --group 239.1.2.3 --interface eth0

Give it the receiver's flags, or its HEADCOUNT_* variables. It sends no ACK, and can run beside
a receiver. It exits 1 unless every group has polls that this host can answer."""


@click.command(epilog=EPILOG)
@listening_options
@click.option("--duration", type=DURATION, default="5s", show_default=True, help="Time to listen.")
def command(
    group: tuple[Group, ...],
    interface: str | None,
    source: str | None,
    passive: bool,
    key_file: Path | None,
    duration: float,
) -> None:
    """Listen for polls, and report what is heard or why nothing is."""
    sender = parse_source(source, list(group)) if source else None
    keys = load_keys(key_file) if key_file else None
    survey = Survey(group, Interface(interface), sender, passive, keys)
    click.echo(f"Listening for {duration:g}s...", err=True)
    rp_drops_before = kernel.rp_filter_drops()
    survey.listen(duration)
    rp_drops = kernel.rp_filter_drops() - rp_drops_before
    diagnoses = [Diagnosis(survey, found, duration, rp_drops) for found in survey.findings]
    for diagnosis in diagnoses:
        _print(diagnosis)
    sys.exit(0 if all(diagnosis.usable for diagnosis in diagnoses) else 1)


def _print(diagnosis: Diagnosis) -> None:
    click.echo()
    for name, value in diagnosis.facts():
        click.echo(f"{name:<11}{value}")
    click.echo(f"\n{diagnosis.verdict()}")
    for number, cause in enumerate(diagnosis.causes(), start=1):
        click.echo(f"{number:>3}. {cause}")
