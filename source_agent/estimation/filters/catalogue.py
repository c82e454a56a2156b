"""The estimators by name."""

from collections.abc import Callable
from typing import NamedTuple

from source_agent.estimation.filters.adaptive import Adaptive
from source_agent.estimation.filters.asymmetric import Asymmetric
from source_agent.estimation.filters.ewma import Ewma
from source_agent.estimation.filters.first_order import FirstOrder
from source_agent.estimation.filters.interface import Estimator, FilterSettings
from source_agent.estimation.filters.kalman import Kalman


class Entry(NamedTuple):
    make: Callable[[FilterSettings], Estimator]
    sweeps: bool = False
    """Whether it is made for members who answer in turn, and not by a new draw each round."""
    flags: tuple[str, ...] = ()
    """The settings that are refused with any other estimator."""


DEFAULT_ESTIMATOR = "adaptive"
ESTIMATORS = {
    "adaptive": Entry(lambda _: Adaptive(), sweeps=True),
    "kalman": Entry(
        lambda it: Kalman(it.mean_size, it.mean_lifetime), flags=("mean_size", "mean_lifetime")
    ),
    "first-order": Entry(
        lambda it: FirstOrder(it.lifetime_classes, it.interval), flags=("lifetime_class",)
    ),
    "asymmetric": Entry(lambda _: Asymmetric()),
    "ewma": Entry(lambda it: Ewma(it.smoothing), flags=("smoothing",)),
}
