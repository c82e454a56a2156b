"""The cap on answers to `headcount check`. One host cannot use it up for the others."""

import math
from collections import Counter

MAX_PER_SECOND = 200
MAX_PER_HOST = 10


class ReceiptLimit:
    def __init__(self) -> None:
        self._until = -math.inf
        self._hosts: Counter[str] = Counter()
        self._given = 0

    def allows(self, host: str, now: float) -> bool:
        if now >= self._until:
            self._until, self._given = now + 1, 0
            self._hosts.clear()
        if self._given >= MAX_PER_SECOND or self._hosts[host] >= MAX_PER_HOST:
            return False
        self._given += 1
        self._hosts[host] += 1
        return True
