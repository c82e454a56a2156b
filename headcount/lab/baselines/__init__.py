"""Earlier ways to count a group, for `simulate --compare`.

Each is a simulation of the scheme's feedback, which knows the audience, and an estimator, which
sees that feedback alone. Each aims at a given feedback rate, and reports what it really spent.
"""

from collections.abc import Callable

import numpy as np

from headcount.lab.audience import Audience
from headcount.lab.baselines import polling, rtcp, timers
from headcount.lab.baselines.common import BaselineRun, Conditions

__all__ = ["BASELINES", "BaselineRun", "Conditions"]

BASELINES: dict[str, Callable[[Audience, Conditions, np.random.Generator], BaselineRun]] = {
    "Bolot-Turletti-Wakeman": polling.bolot_turletti_wakeman,
    "Nonnenmacher-Biersack": timers.nonnenmacher_biersack,
    "Friedman-Towsley": polling.friedman_towsley,
    "Liu-Nonnenmacher": timers.liu_nonnenmacher,
    "RTCP": rtcp.with_bye,
    "RTCP without BYE": rtcp.without_bye,
}
