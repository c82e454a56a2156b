"""Reads the ACK socket in batches.

A turn of the event loop costs many times what an ACK does, so a busy socket is not watched
but visited on a short timer, and its datagrams gather in the kernel meanwhile. A visit reads a
bounded batch, so that timers and HTTP get their turn in any flood.
"""

import asyncio
import socket
from collections.abc import Callable, Sequence

from protocol.codec import MAX_DATAGRAM
from source_agent.core.identity import Address
from source_agent.service.batch_reader import BatchReader

BATCH = 512
SHORTEST_PAUSE, LONGEST_PAUSE = 0.001, 0.016
AIM = 128
"""The datagrams that a visit should find. Twice as many fit any buffer."""
MAX_DRAIN_BATCHES = 8

Deliver = Callable[[Sequence[bytes], Sequence[Address]], object]
"""Takes datagrams, and the sender of each."""


class Intake:
    """Hands what arrives on a non-blocking socket to `deliver`, until it is closed."""

    def __init__(self, sock: socket.socket, deliver: Deliver) -> None:
        self._socket = sock
        # The spare byte lets the decoder tell an oversized datagram from one that fits.
        self._reader = BatchReader(sock, BATCH, MAX_DATAGRAM + 1)
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._visit_timer: asyncio.TimerHandle | None = None
        self._woken_at = 0.0
        self._loop.add_reader(sock, self._wake)

    def drain(self) -> bool:
        """Deliver what is waiting now, or in a flood a bounded part. Returns whether it was all."""
        return any(self._read_batch() < BATCH for _ in range(MAX_DRAIN_BATCHES))

    def close(self) -> None:
        """Stop reading. The socket stays open."""
        self._loop.remove_reader(self._socket)
        if self._visit_timer:
            self._visit_timer.cancel()

    def _wake(self) -> None:
        now = self._loop.time()
        busy, self._woken_at = now - self._woken_at < LONGEST_PAUSE / 2, now
        if self._read_batch() < BATCH and busy:
            self._loop.remove_reader(self._socket)
            self._visit_after(SHORTEST_PAUSE)

    def _visit_after(self, pause: float) -> None:
        self._visit_timer = self._loop.call_later(pause, self._visit, pause)

    def _visit(self, pause: float) -> None:
        count = 0
        try:
            count = self._read_batch()
        finally:
            # Watching suits an idle socket, and a full one, which must not wait at all.
            if count == BATCH or (not count and pause == LONGEST_PAUSE):
                self._loop.add_reader(self._socket, self._wake)
            else:
                pause *= min(4, AIM / max(count, 1))
                self._visit_after(min(LONGEST_PAUSE, max(SHORTEST_PAUSE, pause)))

    def _read_batch(self) -> int:
        datagrams, senders = self._reader.read()
        if datagrams:
            self._deliver(datagrams, senders)
        return len(datagrams)
