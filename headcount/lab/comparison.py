"""Every estimator and every earlier scheme on one audience, at the same feedback rate."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from headcount.lab.audience import Audience
from headcount.lab.baselines import BASELINES, Conditions
from headcount.lab.network import Path
from headcount.lab.results import Rounds, Score
from source_agent.core.settings import Settings
from source_agent.estimation.filters.catalogue import ESTIMATORS


def compare(
    first: Rounds,
    settings: Settings,
    simulate: Callable[[Settings], Rounds],
    audience: Audience,
    path: Path,
    seed: int,
    baselines: bool = True,
) -> Iterator[tuple[str, Score]]:
    """`first` is the run with `settings`. The other estimators get their own kind of sampling."""
    for name in ESTIMATORS:
        chosen = name == settings.estimator
        rounds = first if chosen else simulate(replace(settings, estimator=name, sampling=None))
        yield name, Score.of(rounds)
    if not baselines:
        return

    # The earlier schemes have no notion of a burst, so they get its mean as steady loss.
    ack_loss = 1 - (1 - path.ack_loss) * (1 - path.burst_rate * path.burst_loss)
    rate = max(Score.of(first).acks_per_round, 1) / settings.interval
    conditions = Conditions(
        first.t, settings.interval, rate, path.round_trip, path.poll_loss, ack_loss
    )
    no_interval = np.full(len(first.t), np.nan)
    for name, scheme in BASELINES.items():
        run = scheme(audience, conditions, np.random.default_rng(seed))
        rounds = first._replace(
            acks=np.asarray(run.acks, float), estimate=run.estimates, low=no_interval
        )
        yield name, Score.of(rounds)
