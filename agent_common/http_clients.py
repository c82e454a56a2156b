"""The open connections, and the caps on what they can hold.

A client is active when it connects, sends a request or takes a piece of an answer. One that is
quiet for TIMEOUT_SECONDS is closed. Past MAX_CONNECTIONS, or MAX_HELD_BYTES of answers that are
not yet sent, the quietest make room, so neither idle nor stuck clients can lock out a scrape.
"""

import asyncio

MAX_CONNECTIONS = 256
MAX_HELD_BYTES = 8_000_000
"""A single answer that is larger is still sent."""
TIMEOUT_SECONDS = 20.0


class Clients:
    def __init__(self) -> None:
        self._timers: dict[asyncio.Transport, asyncio.TimerHandle] = {}
        """The quietest is first."""
        self._held: dict[asyncio.Transport, bytes] = {}

    def renew(self, client: asyncio.Transport) -> None:
        if timer := self._timers.pop(client, None):
            timer.cancel()
        loop = asyncio.get_running_loop()
        self._timers[client] = loop.call_later(TIMEOUT_SECONDS, self._abort, client)
        if len(self._timers) > MAX_CONNECTIONS:
            self._abort(next(iter(self._timers)))

    def hold(self, client: asyncio.Transport, stored: bytes) -> None:
        self._held[client] = stored
        sizes = {id(it): len(it) for it in self._held.values()}
        if sum(sizes.values()) <= MAX_HELD_BYTES:
            return
        # An answer is freed only with its last reader, so it is as active as its most active one.
        kept, room = {id(stored)}, MAX_HELD_BYTES - len(stored)
        for other in reversed([it for it in self._timers if it in self._held]):
            if (answer := id(self._held[other])) in kept:
                continue
            room -= sizes[answer]
            if room >= 0:
                kept.add(answer)
            else:
                self._abort(other)

    def release(self, client: asyncio.Transport) -> None:
        self._held.pop(client, None)

    def forget(self, client: asyncio.Transport) -> None:
        self.release(client)
        if timer := self._timers.pop(client, None):
            timer.cancel()

    def abort_all(self) -> None:
        for client in list(self._timers):
            self._abort(client)

    def _abort(self, client: asyncio.Transport) -> None:
        self.forget(client)
        client.abort()
