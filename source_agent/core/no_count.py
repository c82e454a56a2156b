"""Why a group has no count. The log, the API, the board and `headcount status` all use this."""

from enum import Enum


class NoCount(Enum):
    """Its name in lower case is the cause that the API gives."""

    STARTING = "", "the source has not yet asked enough of the group", "wait a few rounds"
    LATE_ACKS = (
        "late ACKs",
        "ACKs arrive after their round has ended",
        "raise --interval well above the round trip",
    )
    OVERLOADED = (
        "source overloaded",
        "the source is behind with its rounds, and ACKs miss theirs",
        "give it more CPU, raise --interval, lower --budget, or split the groups over two sources",
    )
    SILENCE = (
        "way back may be blocked",
        "a large audience fell silent at once, so the way back may be blocked",
        "unless all have left, open the ACK port, and run `headcount check` on a receiver",
    )
    RESUMING = "", "receivers that had backed off are resuming", "wait a few rounds"

    def __init__(self, marker: str, reason: str, cure: str) -> None:
        self.marker = marker
        """A few words for the board. Empty if the cause is no trouble."""
        self.reason, self.cure = reason, cure

    def __str__(self) -> str:
        return f"{self.reason}; {self.cure}"
