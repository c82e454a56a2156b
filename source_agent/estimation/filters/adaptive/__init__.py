"""The default estimator. estimator.py has the model, and calls on the other files."""

from source_agent.estimation.filters.adaptive.estimator import Adaptive

__all__ = ["Adaptive"]
