"""How a round's count came about."""

from typing import NamedTuple

from source_agent.estimation.combine import Opinions, Weights
from source_agent.estimation.evidence.observation import Mode
from source_agent.estimation.verdict import Verdict


class Explanation(NamedTuple):
    mode: Mode
    verdict: Verdict | None
    """None if the round was no observation."""
    opinions: Opinions
    weights: Weights
