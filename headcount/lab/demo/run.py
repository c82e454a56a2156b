"""Sets the stage, and lets the daemon count the show."""

import asyncio
import random
import signal
import time
from contextlib import closing, suppress
from ipaddress import IPv4Address

from rich.console import Console

from agent_common.host.sockets import group_socket
from headcount.lab.demo.show import MOST_MEMBERS, Show, make_room
from headcount.lab.demo.view import LiveView, PlainView, Round, Score
from protocol.addresses import Group, format_endpoint
from protocol.errors import SetupError
from source_agent.core.snapshot import Snapshot
from source_agent.service.config import HTTP_PORT, Config
from source_agent.service.daemon import Daemon, Witness

INTERVAL = 0.25
BUDGET = 160
CHART_SIZES = 180, MOST_MEMBERS


async def run_demo(duration: float, listen: tuple[str, int] | None) -> None:
    rng = random.Random()
    # A group and ports of its own keep the demo clear of a real source, and of a second demo.
    address = IPv4Address("239.255.0.0") + rng.randrange(1, 0xFF00)
    with group_socket(Group(address, 0), None) as reserved:
        demo = Demo(Group(address, reserved.getsockname()[1]), duration, rng)
        running = asyncio.create_task(demo.run(listen))
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, running.cancel)
        with suppress(asyncio.CancelledError):
            await running
        demo.console.out(f"\n{demo.score}")


class Demo:
    def __init__(self, group: Group, duration: float, rng: random.Random) -> None:
        self.console = Console(highlight=False)
        self.score = Score()
        self._group = group
        self._duration = duration
        self._scale = make_room()
        self._show = Show(group, self._scale, rng)
        self._budget = round(BUDGET * self._scale)

    async def run(self, listen: tuple[str, int] | None) -> None:
        try:
            await self._show.fill()
            with self._daemon(listen, self._witness) as daemon:
                self._introduce(daemon.url)
                self._view = self._open_view()
                self._started, self._size_at_poll = time.monotonic(), self._show.size
                with closing(self._view):
                    async with asyncio.TaskGroup() as tasks:
                        counting = tasks.create_task(daemon.run())
                        await self._show.play(self._duration)
                        counting.cancel()
        finally:
            await self._show.empty()

    def _witness(self, snapshot: Snapshot) -> float:
        # A round counts those who heard its poll, which left as the round before it ended.
        truth, self._size_at_poll = self._size_at_poll, self._show.size
        latest = Round(time.monotonic() - self._started, truth, snapshot, self._show.caption)
        self.score.add(latest)
        self._view.show(latest)
        return truth

    def _daemon(self, listen: tuple[str, int] | None, witness: Witness) -> Daemon:
        def serving_on(host: str, port: int) -> Daemon:
            counting = {"group": str(self._group), "interval": INTERVAL, "budget": self._budget}
            ports = {"interface": "lo", "ack_port": 0, "listen": format_endpoint(host, port)}
            return Daemon(Config.model_validate(counting | ports), witness)

        if listen:
            return serving_on(*listen)
        try:
            return serving_on("127.0.0.1", HTTP_PORT)
        except SetupError:
            return serving_on("127.0.0.1", 0)

    def _introduce(self, url: str) -> None:
        say = self.console.out
        say(
            f"Counting real receivers on loopback multicast, for {self._duration:g} s.",
            style="bold",
        )
        say(f"Group {self._group}, a poll every {INTERVAL} s, a budget of {self._budget} ACKs/s.")
        if self._scale < 1:
            say(f"The audience is cut to {self._scale:.0%}, to fit `ulimit -n`. 1024 fits it all.")
        say(f"Live page {url}/   Metrics {url}/metrics\n")

    def _open_view(self) -> LiveView | PlainView:
        if not self.console.is_interactive:
            return PlainView(self.console)
        bottom, top = (size * self._scale for size in CHART_SIZES)
        return LiveView(self.console, self._duration, (bottom, top))
