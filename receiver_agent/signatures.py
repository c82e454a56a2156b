"""Checks the signatures of polls and stops, and caps what forgeries can cost.

A check takes about 0.1 ms. Only those that fail are charged, so a real source is never held back
by its own rate. A sender whose signature has once been good has an allowance that strangers cannot
use up, and one stranger cannot use up the others'.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping

from protocol.codec import Signature, signature_of
from protocol.errors import BadPacketError, Drop
from protocol.signatures import PublicKey
from receiver_agent.capped import put_capped

MAX_FAILURES = 100
"""In a second, for all of a receiver's groups: so many from strangers, and as many from others."""
MAX_FAILURES_OF_A_STRANGER = 5
MAX_PROVEN = 64
SIGNATURE_CURE = (
    "if that is your source, compare `headcount keygen --public` on its key file with this host's"
)


class BadSignatureError(BadPacketError):
    def __init__(self, detail: str) -> None:
        super().__init__(Drop.UNAUTHENTICATED, detail)


def claimed_signature(data: bytes, public: Mapping[int, PublicKey]) -> Signature:
    """All that can be checked at no cost."""
    if not (signature := signature_of(data)):
        raise BadSignatureError("it has no signature, but this side has a public key")
    if signature.key_id not in public:
        key = f"signing key {signature.key_id:08x}"
        raise BadSignatureError(f"it names {key}, which is not in the key file")
    return signature


class SignatureChecker:
    def __init__(self) -> None:
        self._proven: dict[Hashable, None] = {}
        self._until = -math.inf
        self._failures: Counter[bool] = Counter()
        """This second's, by whether the sender is proven."""
        self._strangers: Counter[Hashable] = Counter()

    def check(self, claim: Signature, key: PublicKey, sender: Hashable, now: float) -> None:
        if now >= self._until:
            self._until = now + 1
            self._failures.clear()
            self._strangers.clear()
        proven = sender in self._proven
        spent = not proven and self._strangers[sender] >= MAX_FAILURES_OF_A_STRANGER
        if spent or self._failures[proven] >= MAX_FAILURES:
            raise BadSignatureError("not checked, after too many bad signatures in one second")
        if not key.signed(claim.covered, claim.signature):
            self._failures[proven] += 1
            self._strangers[sender] += 1
            raise BadSignatureError(f"its signature does not match {key}")

    def trust(self, sender: Hashable) -> None:
        """For a sender whose address was inside what it signed."""
        put_capped(self._proven, sender, None, MAX_PROVEN)
