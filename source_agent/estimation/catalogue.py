"""The estimators by name."""

from source_agent.estimation.adaptive import Adaptive
from source_agent.estimation.asymmetric import Asymmetric
from source_agent.estimation.ewma import Ewma
from source_agent.estimation.first_order import FirstOrder
from source_agent.estimation.interface import Estimator
from source_agent.estimation.kalman import Kalman
from source_agent.settings import Settings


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
