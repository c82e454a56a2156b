"""The flags that say who is in the group, which `simulate` and `swarm` share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click
import numpy as np

from headcount.commands.parameters import DURATION
from headcount.lab.audience import MAX_MEMBERS, Audience
from headcount.lab.traces import Columns, load_audience
from headcount.lab.traces.dates import DATE_ORDERS
from headcount.lab.traces.times import TIME_UNITS
from protocol.errors import SetupError

DEFAULT_DURATION = 3600.0

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _column_option(role: str, holds: str, name: str | None = None) -> Callable[..., Any]:
    text = f"The trace's column of {holds}, by name or number."
    return click.option(f"--{role}-column", name or role, metavar="COLUMN", help=text)


_OPTIONS = (
    click.option(
        "--trace",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A CSV file: a log of stays or of events, or counts over time. It may be gzipped.",
    ),
    click.option(
        "--members",
        type=click.IntRange(0, MAX_MEMBERS),
        metavar="N",
        help="A group of this size, in place of a trace. It holds still without --lifetime.",
    ),
    click.option(
        "--lifetime",
        type=DURATION,
        help="Members come and go, and stay this long on average.",
    ),
    _column_option("time", "sample or event times"),
    _column_option("count", "counts"),
    _column_option("join", "join times"),
    _column_option("leave", "leave times"),
    _column_option("duration", "the lengths of stays", "stay"),
    _column_option("event", "events, such as Joined and Left"),
    _column_option("member", "the members whom the events are about"),
    click.option("--join-event", metavar="WORD,...", help="The events that are joins."),
    click.option("--leave-event", metavar="WORD,...", help="The events that are leaves."),
    click.option("--where", metavar="COLUMN=VALUE", help="Read only these rows of the trace."),
    click.option(
        "--time-unit",
        type=click.Choice(list(TIME_UNITS)),
        help="The unit of times that are plain numbers.",
    ),
    click.option(
        "--duration-unit",
        "stay_unit",
        type=click.Choice(list(TIME_UNITS)),
        help="The unit of the trace's durations that are plain numbers.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS, case_sensitive=False),
        help="How to read a date such as 01/02/24.",
    ),
    click.option(
        "--decimal-mark",
        type=click.Choice(list(_MARKS)),
        metavar="[point|comma]",
        callback=lambda ctx, param, value: _MARKS.get(value),
        help="How to read a number such as 1.234.",
    ),
    click.option("--encoding", metavar="NAME", help="The trace's or line-up's code page."),
)


@dataclass(frozen=True)
class AudienceFlags:
    trace: Path | None
    members: int | None
    lifetime: float | None
    columns: Columns

    def build(self, duration: float | None, rng: np.random.Generator) -> Audience:
        """The audience that the flags describe. Notes on a trace go to standard error.

        With no `duration`, a trace lasts as long as it is, a group with a lifetime an hour, and
        a still group for ever.
        """
        if self.trace is not None and self.members is None:
            audience, notes = load_audience(self.trace, self.columns, self.lifetime, duration, rng)
            for note in notes:
                click.echo(f"trace: {note}", err=True)
            return audience
        if self.trace is not None or self.members is None:
            raise SetupError("give exactly one of --trace FILE and --members N")
        if self.columns != Columns():
            raise SetupError("the flags for reading a trace do nothing with --members; drop them")
        if self.lifetime is None:
            return Audience.still(self.members)
        return Audience.steady(self.members, self.lifetime, duration or DEFAULT_DURATION, rng)


def audience_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as one argument, `audience_flags`."""

    @functools.wraps(command)
    def gather(
        trace: Path | None, members: int | None, lifetime: float | None, **rest: Any
    ) -> None:
        columns = Columns(**{field.name: rest.pop(field.name) for field in fields(Columns)})
        command(audience_flags=AudienceFlags(trace, members, lifetime, columns), **rest)

    return functools.reduce(lambda inner, option: option(inner), reversed(_OPTIONS), gather)
