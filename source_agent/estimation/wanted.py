"""What a census asks of the next poll. It is all that the planner knows of the estimation."""

from typing import NamedTuple

from protocol.sampling import Slice


class Wanted(NamedTuple):
    last: Slice | None
    """What the last round that stands covered. A sweep goes on from its end."""
    ask_again: Slice | None
    """A slice to ask again, because its answers could not be judged."""
    recheck: float
    """The share of the last slice to ask again beside the next, to measure loss."""
    young: bool
    """Whether the answers to a young slice would be of use."""
    may_hold: bool
    """Whether one poll may serve for several rounds."""
