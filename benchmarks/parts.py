"""What each model and each correction of the estimation gains, by switching it off.

A gain is the share by which the part cuts the error: the count's RMSE, the labels', or the interval
score, whichever falls most. Each part is tried on the audiences that it is meant for, and if it
gains too little there, on all the others. One that gains under 5% everywhere should be deleted.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.audiences import AUDIENCES
from benchmarks.measures import Figure
from headcount.lab.results import WARM_UP, Rounds
from source_agent.estimation.filters.adaptive.bank import Equation

SEEDS = 101, 102
"""Nothing was tuned on these."""
LEAST_GAIN = 5
LEAST_ERROR = 0.05
"""Members. It is added to each error, so that exact counts can be compared."""


class Part(NamedTuple):
    off: Mapping[str, Any]
    """What to put in the place of some names in source_agent.estimation."""
    meant_for: tuple[str, ...]


def _part(off: Mapping[str, Any], *meant_for: str) -> Part:
    return Part(off, meant_for)


def _giving(value: object) -> Callable[..., object]:
    return lambda *_, **__: value


def _no_news(states: np.ndarray, *_: object) -> Equation:
    return Equation(np.zeros_like(states), 0.0, np.ones(len(states)), 1.0)


TRACKER, BELIEFS = "filters.adaptive.tracker.Tracker", "models.presence.beliefs.Beliefs"
LEAVING, LIFETIMES = "models.cohorts.leaving.Leaving", "evidence.lifetimes.Lifetimes"
PARTS = {
    "level: switching between regimes": _part(
        {"filters.adaptive.bank.Bank._mix": _giving(None)}, "a show"
    ),
    "level: recent joiners": _part(
        {"filters.adaptive.equations.youth_equation": _no_news},
        "a show",
        "a crowd, older receivers",
    ),
    "level: replacement": _part({f"{LIFETIMES}.replacement": 0.0}, "brief stays"),
    "level: an unchanged lap is exact": _part({f"{TRACKER}._exact": False}, "still"),
    "level: stillness": _part({"tuning.STILL_ACKS": math.inf}, "still, tiny budget"),
    "level: joins under a held poll": _part({f"{TRACKER}._latecomers": _giving(0.0)}, "held polls"),
    "level: a step in loss": _part({"tuning.DELIVERY_JUMP": math.inf}, "loss steps"),
    "presence, asked whole": _part({"models.presence.model.MAX_FOLLOWED_A_ROUND": -1}, "40, lossy"),
    "presence, sampled": _part({"tuning.MOST_TURNOVER": -1}, "still, lossy", "heavy loss"),
    "presence: the cautious belief": _part(
        {"tuning.COUNT_TOLERANCE": 0}, "40, lossy", "40, still, lossy"
    ),
    "presence: a clean path": _part({"evidence.links.MissRate.lossless": False}, "zappers"),
    "presence: joins as leaves": _part({f"{LIFETIMES}.renewal": 0.0}, "first viewers"),
    "presence: the never heard": _part({f"{BELIEFS}.unheard": 0.0}, "heavy loss"),
    "presence: bad links": _part({"tuning.BAD_LINK": math.inf}, "40, a bad site"),
    "cohorts": _part({"models.cohorts.model.MAX_MEMBERS": -1}, "viewers", "a show"),
    "cohorts: lifetimes by age": _part({"tuning.BAND_PRIOR_LEAVERS": 1e9}, "zapping"),
    "cohorts: excess leavers": _part({f"{LEAVING}.correct": _giving(None)}, "a show"),
    "cohorts: replacement": _part({f"{LEAVING}.replaced": 0.0}, "a rolling restart"),
    "cohorts: bends between knots": _part(
        {f"{LEAVING}.kinks": _giving(0.0)}, "a failure", "a show"
    ),
    "verdict: asking again": _part({"verdict.Judge._reason_to_retry": _giving(None)}, "bursts"),
    "verdict: silent together": _part({"verdict.Judge._together": _giving(())}, "40, a mass exit"),
    "verdict: a record of bursts": _part({"tuning.BURST_MEMORY": 0}, "bursts"),
    "verdict: recovery": _part({"verdict.Judge._is_recovery": _giving(False)}, "an outage"),
    "delivery: the correction": _part({"tuning.LEAST_DELIVERY": 1.0}, "heavy loss"),
    "delivery: the ledger's trials": _part(
        {"evidence.delivery.Delivery.observe_lap": _giving(None)}, "heavy loss"
    ),
    "delivery: a longer average": _part(
        {"tuning.STEADY_MISSES": math.inf}, "heavy loss", "40, still, lossy"
    ),
    "delivery: longer gaps": _part({"tuning.HEAVY_LOSS": 1.0}, "40, still, lossy"),
    "lifetimes: steps": _part(
        {"tuning.HAZARD_STEP_UP": math.inf, "tuning.HAZARD_STEP_DOWN": math.inf}, "a show, lossy"
    ),
    "lifetimes: balance with joins": _part({"tuning.BALANCE": 0.0}, "heavy loss"),
    "labels: shifts": _part({"tuning.SHIFT": math.inf}, "a site is cut off"),
    "labels: the lap's own count": _part(
        {"models.presence.model.Presence.believed": None}, "sites"
    ),
}


@cache
def _errors(audience: str, part: str | None) -> np.ndarray:
    """The count's RMSE, the interval score and the labels' RMSE."""
    with ExitStack() as stack:
        for name, value in PARTS[part].off.items() if part else ():
            stack.enter_context(patch(f"source_agent.estimation.{name}", value))
        squares = np.mean([_play(audience, seed) for seed in SEEDS], axis=0)
    return squares ** np.array([0.5, 1, 0.5]) + LEAST_ERROR


def _play(audience: str, seed: int) -> tuple[float, float, float]:
    simulation, count = AUDIENCES[audience](seed)
    fleet, rows, labels = simulation.fleet, [], []
    for row in simulation.run(count):
        rows.append(row)
        if fleet.scenario.labels:
            true = np.bincount(fleet.site_of(fleet.present(row.t)), minlength=fleet.scenario.sites)
            shown = simulation.snapshot.labels
            labels.append([shown.get(f"site-{n + 1}", 0) - size for n, size in enumerate(true)])
    skipped = int(WARM_UP * count)
    rounds = Rounds.collect(rows).after(skipped)
    truth, low, high = rounds.members, rounds.low, rounds.high
    # Winkler's score of a 95% interval: its width, and 40 times the distance by which it misses.
    score = high - low + 40 * np.maximum(0, np.maximum(low - truth, truth - high))
    by_label = np.mean(np.square(labels[skipped:])) if labels else 0.0
    return np.nanmean((rounds.estimate - truth) ** 2), np.nanmean(score), by_label


def _best_gain(part: str, audiences: tuple[str, ...]) -> tuple[float, str]:
    return max((100 * (1 - _errors(it, None) / _errors(it, part)).max(), it) for it in audiences)


def run() -> Iterator[Figure]:
    """The estimation with each part switched off in turn, on two seeds."""
    logging.disable(logging.WARNING)
    for name, part in PARTS.items():
        gain, audience = _best_gain(name, part.meant_for)
        if gain < LEAST_GAIN:
            gain, audience = _best_gain(name, tuple(AUDIENCES))
        yield Figure(f"{name} ({audience})", gain, "%", least=LEAST_GAIN)
