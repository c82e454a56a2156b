"""The cohorts model: everyone who was heard, less who has left. model.py has its assumptions."""

from source_agent.estimation.models.cohorts.model import Cohorts

__all__ = ["Cohorts"]
