"""The demo's audience: real receivers that come and go, and a crowd that arrives halfway."""

import asyncio
import random
import time
from contextlib import AsyncExitStack

import numpy as np

from agent_common.host.sockets import allow_open_files
from protocol.addresses import Group
from protocol.errors import SetupError
from receiver_agent import Receiver

# From each share of the demo's length on: the size that the audience passes, and the caption.
SCRIPT = (
    (0.00, 240, "Members come and go"),
    (0.35, 240, "A crowd arrives"),
    (0.45, 360, "The crowd stays"),
    (0.65, 360, "Some of it drifts away"),
    (0.85, 300, "Members come and go"),
    (1.00, 300, "Members come and go"),
)
MOST_MEMBERS = 400
FEWEST_MEMBERS = 20
MEAN_LIFETIME = 90.0
SITES = {"london": 5, "frankfurt": 3, "new-york": 2}
DEGRADED_SHARE = 0.08
STEP_SECONDS = 0.05
OTHER_FILES = 40
"""Descriptors left for the source, its HTTP clients and Python."""


def make_room() -> float:
    """Raise the limit on open files, and return the share of the audience that fits under it."""
    limit = allow_open_files(4 * MOST_MEMBERS)
    if limit < OTHER_FILES + FEWEST_MEMBERS:
        raise SetupError(f"{limit} open files are too few for the demo; raise `ulimit -n` to 1024")
    return min(1.0, (limit - OTHER_FILES) / MOST_MEMBERS)


class Show:
    """Each member is a `Receiver` with a socket of its own. `scale` shrinks the script."""

    def __init__(self, group: Group, scale: float, rng: random.Random) -> None:
        self._group = group
        self._scale = scale
        self._rng = rng
        self._members: list[AsyncExitStack] = []
        self.caption = SCRIPT[0][2]

    @property
    def size(self) -> int:
        return len(self._members)

    async def fill(self) -> None:
        """Bring in the opening audience."""
        for _ in range(self._scripted(0)):
            await self._join()

    async def play(self, duration: float) -> None:
        start = last = time.monotonic()
        scripted = self._scripted(0)
        chance = np.random.default_rng(self._rng.getrandbits(64))
        while last < start + duration:
            await asyncio.sleep(STEP_SECONDS)
            now = time.monotonic()
            share, stays = (now - start) / duration, (now - last) / MEAN_LIFETIME
            change = self._scripted(share) - scripted
            for _ in range(chance.poisson(scripted * stays) + max(0, change)):
                await self._join()
            for _ in range(chance.poisson(self.size * stays) + max(0, -change)):
                await self._leave()
            self.caption = [caption for begins, _, caption in SCRIPT if begins <= share][-1]
            last, scripted = now, scripted + change

    async def empty(self) -> None:
        while self._members:
            await self._leave()

    def _scripted(self, share: float) -> int:
        shares, sizes, _ = zip(*SCRIPT, strict=True)
        return round(self._scale * float(np.interp(share, shares, sizes)))

    async def _join(self) -> None:
        if self.size >= self._scale * MOST_MEMBERS:
            return
        (site,) = self._rng.choices(list(SITES), list(SITES.values()))
        stay = AsyncExitStack()
        receiver = Receiver(str(self._group), interface="lo", label=site)
        await stay.enter_async_context(receiver)
        receiver.report(degraded=self._rng.random() < DEGRADED_SHARE)
        self._members.append(stay)

    async def _leave(self) -> None:
        if self._members:
            await self._members.pop(self._rng.randrange(self.size)).aclose()
