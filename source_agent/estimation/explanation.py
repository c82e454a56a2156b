"""How a round's count came about."""

from typing import NamedTuple


class Explanation(NamedTuple):
    mode: str
    verdict: str
