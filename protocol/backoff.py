"""The back-off rule: when a member that the source does not hear stops answering, and how long.

A source cannot tell an empty group from one whose ACKs are blocked, and asks both whole. Only the
members can end that flood, so each poll tells them who was heard. This is a circuit breaker in the
sense of RFC 8084. All waits are in rounds, and docs/protocol.md states the rule in full.
"""

from protocol.sampling import mix

MAX_UNHEARD = 20
"""ACKs in a row. A host that loses half of its ACKs gets there once in two million."""
MEMORY = 32
"""Rounds for which a member still looks for an ACK in the lists, as it may only be late."""
SHORTEST_WAIT = 8
GROWTH = 3
LONGEST_WAIT = 1024
"""While the source hears nobody. The first member to get through ends the others' waits."""
LONGEST_WAIT_AMONG_OTHERS = 48
"""While it hears others, and so nothing but a member's own try shows that its way is open."""
RESUME_ROUNDS = 8


def first_wait(receiver_id: int) -> float:
    """From SHORTEST_WAIT to GROWTH times that, so that members who trip together try apart."""
    return SHORTEST_WAIT * (1 + (GROWTH - 1) * (mix(receiver_id) >> 48) / 2**16)


def longest_wait(anybody_heard: bool) -> int:
    return LONGEST_WAIT_AMONG_OTHERS if anybody_heard else LONGEST_WAIT


def resume_delay(receiver_id: int) -> int:
    """Rounds from a call to resume to the end of this member's wait, up to RESUME_ROUNDS.

    Each round has four times the members of the one before, which gives the source time to lower p.
    """
    return ((mix(receiver_id) % (1 << 2 * RESUME_ROUNDS)).bit_length() + 1) // 2
