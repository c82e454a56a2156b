"""The two ways in which input can be wrong: the operator's, and a peer's."""

from enum import StrEnum


class SetupError(ValueError):
    """Something that the operator can mend. The message is one line, with cause and cure."""


class Drop(StrEnum):
    """Why a datagram had no effect. The values appear as the `reason` label of a metric."""

    MALFORMED = "malformed"
    VERSION = "version"
    UNAUTHENTICATED = "unauthenticated"
    FOREIGN = "foreign"
    LATE = "late"
    DUPLICATE = "duplicate"
    OUTSIDE_SLICE = "outside_slice"
    OVERFLOW = "overflow"
    SOCKET_BUFFER = "socket_buffer"


class BadPacketError(Exception):
    """A datagram to count and drop. The message never quotes more of it than a number."""

    def __init__(self, reason: Drop, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
