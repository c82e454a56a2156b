"""`headcount report`: who was watched how much, from a source's history."""

import math
from collections.abc import Iterator
from typing import Any

import click

from headcount.commands.history_options import TIMES, Question, history_options
from headcount.status.figures import address_of
from headcount.status.terminal import cut, table
from source_agent.history.export import report_csv
from source_agent.history.report import BY, Figures, Report, report
from source_agent.history.times import local

EPILOG = f"""\b
Examples:
  headcount report --from 7d --format csv > week.csv
  headcount report --history history.db --from yesterday --to today --by hour

{TIMES}"""
FIGURES = ("PEAK", "MEAN", "VIEWER-HOURS", "SHARE", "LOSS", "COVERAGE")
NAME_CELLS = 40
UNKNOWN = "-"


@click.command(epilog=EPILOG)
@history_options
@click.option(
    "--by",
    type=click.Choice(BY, case_sensitive=False),
    default=BY[0],
    show_default=True,
    help="What each row is.",
)
def command(by: str, **options: Any) -> None:
    """Report the audience over a span: its peak, mean, viewer-hours and share."""
    question = Question(**options)
    answer = question.ask(Report, "/api/v1/report", report, by=by)
    question.show(answer, report_csv, _lines)


def _lines(answer: Report) -> Iterator[str]:
    names = ("CHANNEL", "GROUP", "CATEGORY") if answer.by == "channel" else (answer.by.upper(),)
    rows = [[*names, *FIGURES]]
    for row in answer.rows:
        texts = (row.name, row.group and address_of(row.group), row.category)[: len(names)]
        rows.append([*(cut(text or UNKNOWN, NAME_CELLS) for text in texts), *_cells(row)])
    rows.append(["Total", *[""] * (len(names) - 1), *_cells(answer.total)])
    yield from table(rows, right=range(len(names), len(rows[0])))

    span = f"From {local(answer.start)} to {local(answer.end, '%Y-%m-%d %H:%M:%S %Z')}"
    yield f"\n{span}, of which {_coverage(answer.total)} was counted."
    if answer.total.coverage < 1:
        yield "The figures are of that part alone. `headcount events` lists the gaps."
    if answer.by == "channel" and (unwatched := sum(it.viewer_hours == 0 for it in answer.rows)):
        yield f"Unwatched while counted: {unwatched:,} of {len(answer.rows):,} channels."
    if answer.total.at_least:
        yield 'A figure with + is "at least": for some of the time an edge may have missed devices.'


def _cells(it: Figures) -> list[str]:
    def number(value: float | None, places: int) -> str:
        if value is None:
            return UNKNOWN
        least = 10.0**-places
        text = f"<{least:g}" if 0 < value < least else f"{value:,.{places}f}"
        return text + "+" * it.at_least

    share = UNKNOWN if it.share is None else f"{it.share:.1%}"
    loss = UNKNOWN if it.loss is None else f"{100 * it.loss:.3f}".rstrip("0").rstrip(".") + "%"
    audience = number(it.peak, 0), number(it.mean, 1), number(it.viewer_hours, 2)
    return [
        *audience,
        share,
        "<0.001%" if it.loss and loss == "0%" else loss,
        _coverage(it),
    ]


def _coverage(it: Figures) -> str:
    """100% means all of the span, and 0% none of it."""
    percent = math.floor(round(1000 * it.coverage, 6)) / 10
    return f"{percent:g}%" if percent or it.viewer_hours is None else "<0.1%"
