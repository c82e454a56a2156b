"""What each format does: one sender's datagrams in, counts of received and lost out.

A format does no I/O, takes any bytes without raising, and keeps a bounded state. It holds a gap
open for one `settle`, as a late packet may yet fill it. Whatever it cannot judge, it leaves out
of both counts, so that their ratio stays unbiased.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from receiver_agent.reading import SILENCE


@dataclass
class Tally:
    """In datagrams, or for a feed that numbers its messages, in those."""

    received: float = 0.0
    lost: float = 0.0
    measured: bool = False
    """Whether anything was judged. A quiet feed's heartbeats show no loss, of no messages."""
    weight: float = 1.0
    """How many packets each one that is inspected stands for."""

    def add(self, received: float, lost: float) -> None:
        self.received += received * self.weight
        self.lost += lost * self.weight
        self.measured = True


class Format(ABC):
    name: ClassVar[str]

    def __init__(self, tally: Tally) -> None:
        self._tally = tally

    @property
    def patience(self) -> float:
        """Seconds after its last datagram at which the sender counts as silent."""
        return SILENCE

    @abstractmethod
    def feed(self, data: bytes, at: float) -> bool:
        """Take a UDP payload and its time of arrival. Returns whether it is of this format."""

    @abstractmethod
    def settle(self) -> None:
        """Tally what had arrived by the last call. It is called twice a second."""

    @abstractmethod
    def skip(self, most: int) -> None:
        """Up to so many datagrams pass unseen. Tally what is certain, and start afresh."""

    @abstractmethod
    def forget(self) -> None:
        """Start afresh, and tally nothing that is still open."""
