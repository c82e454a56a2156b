"""The reply rule: who answers a round, and when.

Every receiver has a phase on a ring of 2**48 points. A round asks one slice of the ring, and
those inside answer in the order of their place in it. All of this is integer arithmetic but
the waiting time, so any two implementations agree on who answers.
"""

import math
from typing import NamedTuple

RING = 1 << 48
MASK_64 = (1 << 64) - 1

# SplitMix64's output function, as (right shift, multiplier) steps and a last shift.
MIX_STEPS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
MIX_LAST_SHIFT = 31


def mix(value: int) -> int:
    """Scramble a 64-bit number, one to one."""
    for shift, multiplier in MIX_STEPS:
        value = (value ^ value >> shift) * multiplier & MASK_64
    return value ^ value >> MIX_LAST_SHIFT


def phase_of(receiver_id: int, salt: int) -> int:
    """The receiver's point on the ring under this salt."""
    return mix(receiver_id ^ mix(salt)) >> 16


def width_for(probability: float) -> int:
    """The width of a slice that holds each receiver with this probability.

    Rounding up makes ten slices of 0.1 close the lap.
    """
    return min(RING, math.ceil(probability * RING))


class Slice(NamedTuple):
    """The phases [cursor, cursor + width) under one salt, wrapping at the ring's end."""

    salt: int
    cursor: int
    width: int

    @property
    def probability(self) -> float:
        """The chance that a given receiver is inside (the paper's p)."""
        return self.width / RING

    def offset(self, phase: int) -> int:
        """How far past the cursor a phase lies. It is inside if that is less than the width."""
        return (phase - self.cursor) % RING


NOBODY = Slice(salt=0, cursor=0, width=0)


def wait_share(place: float, shape: float) -> float:
    """The share of the reply window that a receiver waits, from its place (0 to 1) in the slice.

    Shape 0 spreads the replies evenly. Above 0 their rate grows by a factor of exp(shape) over
    the window, as with Nonnenmacher and Biersack's exponential timers.
    """
    return math.log1p(place * math.expm1(shape)) / shape if shape else place


def place_reached(share: float, shape: float) -> float:
    """The inverse of `wait_share`: how much of the slice has answered by a share of the window."""
    return math.expm1(share * shape) / math.expm1(shape) if shape else share
