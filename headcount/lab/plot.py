"""Draws a simulation. The only module that needs the `plot` extra."""

from pathlib import Path

from matplotlib.figure import Figure

from headcount.lab.results import Rounds
from source_agent.core.settings import Settings

TRUTH, ESTIMATE, LOAD, BUDGET = "#222222", "#0072b2", "#009e73", "#d55e00"
SENT = "#cc79a7"


def plot(rounds: Rounds, settings: Settings, path: Path) -> None:
    unit, seconds = ("hours", 3600) if rounds.t[-1] > 6 * 3600 else ("minutes", 60)
    unit, seconds = ("seconds", 1) if rounds.t[-1] < 600 else (unit, seconds)
    t = rounds.t / seconds
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    size, error, load = figure.subplots(3, sharex=True, height_ratios=[3, 1.5, 1.2])

    band = {"color": ESTIMATE, "alpha": 0.25, "linewidth": 0.0}
    size.fill_between(t, rounds.low, rounds.high, label="95% interval", **band)
    size.plot(t, rounds.estimate, color=ESTIMATE, linewidth=1.4, label=settings.estimator)
    size.plot(t, rounds.members, color=TRUTH, linewidth=0.8, label="truth")
    size.set(ylabel="members", ylim=(0, None))
    size.legend(frameon=False)

    # On the scale of the group the band is a hair, so it is drawn again around the truth.
    error.fill_between(t, rounds.low - rounds.members, rounds.high - rounds.members, **band)
    error.plot(t, rounds.estimate - rounds.members, color=ESTIMATE, linewidth=0.8)
    error.axhline(0, color=TRUTH, linewidth=0.8)
    error.set(ylabel="estimate − truth")

    if rounds.sent.sum() > 1.01 * rounds.acks.sum():
        load.plot(t, rounds.sent / settings.interval, color=SENT, linewidth=0.5, label="sent")
    load.plot(t, rounds.acks / settings.interval, color=LOAD, linewidth=0.5, label="arrived")
    if not settings.probability:
        load.axhline(settings.budget, color=BUDGET, linestyle="--", linewidth=1, label="budget")
    load.legend(frameon=False, loc="lower right")
    load.set(ylabel="ACKs a second", xlabel=unit, ylim=(0, None))

    for axes in (size, error, load):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    figure.savefig(path, dpi=110, format=path.suffix[1:] or "png")
