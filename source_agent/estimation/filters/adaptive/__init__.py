"""The default estimator. tracker.py has its model."""

from source_agent.estimation.filters.adaptive.estimator import Adaptive

__all__ = ["Adaptive"]
