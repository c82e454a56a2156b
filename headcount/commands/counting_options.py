"""The flags that say how a group is counted, which `source` and `simulate` share.

Click only collects their text. The source's config.py checks it, as it does variables and files.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

import click

from agent_common.settings.layers import from_flags, merge
from source_agent.core.settings import Sampling, Settings
from source_agent.estimation.filters.catalogue import ESTIMATORS
from source_agent.service.config import Counting

Command = TypeVar("Command", bound=Callable[..., Any])

_OPTIONS = (
    click.option(
        "--interval",
        metavar="DURATION",
        help=f"Time from one round to the next.  [default: {Settings.interval:g}s]",
    ),
    click.option(
        "--poll-every",
        metavar="K",
        help=f"Rounds that one poll holds for.  [default: {Settings.poll_every}]",
    ),
    click.option(
        "--budget",
        metavar="ACKS",
        help=f"ACKs per second and group to aim for.  [default: {Settings.budget:g}]",
    ),
    click.option(
        "--probability", metavar="P", help="Pin the reply probability, in place of a budget."
    ),
    click.option(
        "--estimator",
        metavar="NAME",
        help=f"One of {', '.join(ESTIMATORS)}.  [default: {Settings.estimator}]",
    ),
    click.option(
        "--sampling",
        metavar="|".join(get_args(Sampling)),
        help="Who answers a round.  [default: what the estimator is made for]",
    ),
    click.option(
        "--mean-size",
        metavar="N",
        help="For kalman: the size that the group hovers around.  [default: learned]",
    ),
    click.option(
        "--mean-lifetime",
        metavar="DURATION",
        help="For kalman: how long a member stays.  [default: learned]",
    ),
    click.option(
        "--lifetime-class",
        metavar="SIZE:LIFETIME",
        multiple=True,
        help="For first-order: a class of members, as 500:30m. Repeat it.  [default: fitted]",
    ),
    click.option(
        "--smoothing",
        metavar="WEIGHT",
        help=f"For ewma: the old estimate's weight in a round.  [default: {Settings.smoothing}]",
    ),
)


def counting_options(command: Command) -> Command:
    """Add the flags to a command, which takes them as `**flags`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def counting_settings(flags: Mapping[str, Any]) -> Settings:
    """The checked settings from those flags alone: no variable and no file is read."""
    return Counting.check(merge(from_flags(flags))).settings
