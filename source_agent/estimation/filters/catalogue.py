"""The estimators by name."""

from source_agent.core.settings import Settings
from source_agent.estimation.filters.adaptive import Adaptive
from source_agent.estimation.filters.asymmetric import Asymmetric
from source_agent.estimation.filters.ewma import Ewma
from source_agent.estimation.filters.first_order import FirstOrder
from source_agent.estimation.filters.interface import Estimator
from source_agent.estimation.filters.kalman import Kalman


def make_estimator(settings: Settings) -> Estimator:
    match settings.estimator:
        case "adaptive":
            return Adaptive()
        case "kalman":
            return Kalman(settings.mean_size, settings.mean_lifetime)
        case "first-order":
            return FirstOrder(settings.lifetime_classes, settings.interval)
        case "asymmetric":
            return Asymmetric()
        case "ewma":
            return Ewma(settings.smoothing)
