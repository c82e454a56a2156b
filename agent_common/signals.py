"""A daemon's signals."""

import asyncio
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def stop_on_signals(stop: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)


@contextmanager
def reloading_on_sighup(*steps: Callable[[], object]) -> Iterator[None]:
    """Before and after, SIGHUP is held back: see headcount/__main__.py."""

    def reload() -> None:
        for step in steps:
            step()

    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
