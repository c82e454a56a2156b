"""`headcount simulate`."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from headcount.commands.counting_options import counting_options, counting_settings
from headcount.commands.fault_options import fault_options, parse_share, parse_time, take_scenario
from headcount.commands.parameters import DURATION, Parsed
from headcount.commands.trace_options import DEFAULT_DURATION, AudienceFlags, audience_options
from headcount.lab import network
from headcount.lab.audit import Audit
from headcount.lab.comparison import compare
from headcount.lab.explain import ExplanationWriter
from headcount.lab.results import WARM_UP, Rounds, Score
from headcount.lab.simulator import Row, Simulation
from protocol.errors import SetupError
from source_agent.core.settings import Settings

MAX_ROUNDS = 5_000_000
PLOT_FORMATS = ("", ".png", ".svg", ".pdf", ".jpg")


SHARE = Parsed("SHARE", parse_share)
DELAY = Parsed("DURATION", parse_time)
FILE = click.Path(dir_okay=False, path_type=Path)


@click.command(context_settings={"show_default": True})
@audience_options
@click.option("--duration", type=DURATION, help="Time to simulate.  [default: the trace's, or 1h]")
@click.option("--seed", type=click.IntRange(0), default=1, metavar="N", help="Fixes the run.")
@counting_options
@click.option("--round-trip", type=DELAY, default="20ms", help="To a member and back.")
@click.option("--jitter", type=DELAY, default="0", help="A packet takes up to this much longer.")
@click.option("--poll-loss", type=SHARE, default="0", help="Polls and stops that a member misses.")
@click.option("--ack-loss", type=SHARE, default="0", help="ACKs that are lost.")
@click.option("--burst-rate", type=SHARE, default="0", help="Rounds that have a burst of loss.")
@click.option("--burst-loss", type=SHARE, default="0.8", help="ACKs that such a round loses.")
@click.option("--duplicates", type=SHARE, default="0", help="ACKs that arrive twice.")
@fault_options
@click.option("--roster", is_flag=True, help="Keep a roster, and score who is named missing.")
@click.option("--out", type=FILE, metavar="FILE.csv", help="Write a row for each round.")
@click.option("--explain", type=FILE, metavar="FILE.csv", help="Write how each count came about.")
@click.option("--plot", type=FILE, metavar="FILE.png", help="Draw truth, estimate and ACK load.")
@click.option("--compare", "comparing", is_flag=True, help="Score every estimator and baseline.")
def command(
    audience_flags: AudienceFlags,
    duration: float | None,
    seed: int,
    roster: bool,
    out: Path | None,
    explain: Path | None,
    plot: Path | None,
    comparing: bool,
    **flags: Any,
) -> None:
    """Count a recorded or synthetic audience in virtual time, with the daemon's own code.

    \b
    headcount simulate --members 10000 --lifetime 30m --duration 20m --compare
    headcount simulate --trace viewers.csv --lifetime 30m --plot viewers.png
    headcount simulate --members 3000 --duration 5m --lossy loss=50%,who=20%
    """
    path = network.Path(**{it: flags.pop(it) for it in network.Path._fields if it in flags})
    scenario = take_scenario(flags)
    settings = replace(counting_settings(flags), roster=roster)
    # Found out now, and not after a long run.
    _check_writable([out, explain, plot], audience_flags.trace)
    draw = _drawer(plot) if plot else None
    audience = audience_flags.build(duration, np.random.default_rng(seed))
    count = _round_count(duration or audience.duration, settings.interval)

    def begin(settings: Settings) -> Simulation:
        return Simulation(audience, settings, path, seed, scenario=scenario)

    def simulate(settings: Settings) -> Rounds:
        return _collect(begin(settings).run(count), settings.estimator, count)

    simulation = begin(settings)
    audit = Audit(simulation)
    try:
        with _explaining(simulation, explain):
            rounds = _collect(audit.follow(simulation.run(count)), settings.estimator, count)
        if out:
            with out.open("w", newline="") as file:
                rounds.write_csv(file)
        if plot and draw:
            draw(rounds, settings, plot)
    except OSError as error:
        raise SetupError(f"cannot write the results: {error}; try another path") from None
    _summarise(Score.of(rounds), count, settings)
    _summarise_audit(audit, int(WARM_UP * count))
    if comparing:
        scores = compare(rounds, settings, simulate, audience, path, seed, not scenario.faults)
        _tabulate(scores, settings.interval)
        if scenario.faults:
            click.echo("The earlier schemes are left out: their models have no faults.")


@contextmanager
def _explaining(simulation: Simulation, path: Path | None) -> Iterator[None]:
    if not path:
        yield
        return
    with path.open("w", newline="") as file:
        simulation.source.sinks.append(writer := ExplanationWriter(file))
        yield
    if writer.error:
        raise writer.error


def _collect(rows: Iterable[Row], title: str, count: int) -> Rounds:
    console = Console(stderr=True)
    bar = {"console": console, "transient": True, "disable": not console.is_terminal}
    return Rounds.collect(track(rows, title, count, **bar))  # type: ignore[arg-type]


def _round_count(duration: float, interval: float) -> int:
    seconds = duration if math.isfinite(duration) else DEFAULT_DURATION
    if seconds / interval > MAX_ROUNDS:
        cause = f"that is {seconds / interval:,.0f} rounds, and the limit is {MAX_ROUNDS:,}"
        raise SetupError(f"{cause}; give a shorter --duration or a longer --interval")
    return max(1, math.ceil(seconds / interval - 1e-6))


def _check_writable(paths: list[Path | None], trace: Path | None) -> None:
    taken = {trace.resolve()} if trace else set()
    for path in filter(None, paths):
        if path.resolve() in taken:
            raise SetupError(f"{path} is named twice, and would be overwritten; use another name")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise SetupError(f"cannot write {path}; check that its folder exists and is yours")
        taken.add(path.resolve())


def _drawer(path: Path) -> Callable[[Rounds, Settings, Path], None]:
    if path.suffix.lower() not in PLOT_FORMATS:
        raise SetupError(f"cannot draw a {path.suffix} file; end --plot in .png, .svg or .pdf")
    try:
        from headcount.lab.plot import plot
    except ImportError:
        raise SetupError("--plot needs matplotlib; run `pip install matplotlib`") from None
    return plot


def _summarise(score: Score, rounds: int, settings: Settings) -> None:
    click.echo(f"{settings.estimator}, {rounds:,} rounds; the first {WARM_UP:.0%} are not scored")
    click.echo(f"  members   {score.mean_members:,.0f} on average")
    if math.isnan(score.rmse):
        click.echo("  error     there was no estimate; try a longer --duration or --interval")
    else:
        rmse = f"RMSE {score.rmse:,.1f} ({_percent(score.rmse, score.mean_members)})"
        click.echo(f"  error     {rmse}, bias {score.bias:+,.1f}")
        click.echo(f"  interval  held the truth in {score.coverage:.0%} of rounds")
        if score.uncounted:
            click.echo(f"  no count  in {score.uncounted:.1%} of rounds")
    arrived = _load(score.acks_per_round / settings.interval, score.peak_acks)
    sent = _load(score.sent_per_round / settings.interval, score.peak_sent)
    click.echo(f"  ACKs      {arrived}")
    if sent != arrived:
        click.echo(f"  sent      {sent}")


def _load(rate: float, peak: float) -> str:
    return f"{rate:,.1f} a second; {peak:,.0f} in the busiest round"


def _summarise_audit(audit: Audit, skipped: int) -> None:
    if biases := audit.label_bias(skipped):
        click.echo(f"  labels    bias {', '.join(f'{k} {v:+.1%}' for k, v in biases.items())}")
    if not math.isnan(share := audit.falsely_missing_share(skipped)):
        click.echo(f"  roster    named someone missing who was there in {share:.1%} of rounds")


def _tabulate(scores: Iterable[tuple[str, Score]], interval: float) -> None:
    table = Table("scheme", box=box.MARKDOWN)
    for heading in ("RMSE", "of size", "bias", "coverage", "ACKs/s"):
        table.add_column(heading, justify="right")
    for name, score in scores:
        known = not math.isnan(score.rmse)
        table.add_row(
            name,
            f"{score.rmse:,.1f}" if known else "-",
            _percent(score.rmse, score.mean_members),
            f"{score.bias:+,.1f}" if known else "-",
            "-" if math.isnan(score.coverage) else f"{score.coverage:.2f}",
            f"{score.acks_per_round / interval:,.1f}",
        )
    Console(width=100).print(table)


def _percent(part: float, whole: float) -> str:
    return f"{part / whole:.2%}" if whole and not math.isnan(part) else "-"
