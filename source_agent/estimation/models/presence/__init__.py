"""The presence model: who is there, member by member. model.py has its assumptions."""

from source_agent.estimation.models.presence.model import Presence

__all__ = ["Presence"]
