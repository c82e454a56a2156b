"""A source, and sites whose applications report on their stream through the library."""

import threading
from contextlib import ExitStack, contextmanager

from receiver_agent import ThreadedReceiver
from tests.source.web.lineups import EXACT, MARKUP, addresses, write_lineup
from tests.support import start_source, wait_for_metric

REPORTS = {"clean": (100, 0), MARKUP: (96, 4), "dark": (0, 0), "unwatched": None}


@contextmanager
def reporting_sites(folder):
    """Yields the source's URL and the group. Each site is one member, named as its label."""
    group, other = addresses(2)
    lineup = write_lineup(folder / "a.m3u", {group: ("News", "A"), other: ("Idle", "A")})
    with ExitStack() as stack:
        source = stack.enter_context(start_source("--lineup", lineup, "--roster", *EXACT))
        sites = {
            stack.enter_context(ThreadedReceiver(group, interface="lo", label=it, name=it)): counts
            for it, counts in REPORTS.items()
        }
        ended = threading.Event()

        def report():
            while not ended.wait(0.1):
                for site, counts in sites.items():
                    if counts:
                        site.report(received=counts[0], lost=counts[1])

        thread = threading.Thread(target=report)
        thread.start()
        stack.callback(thread.join)
        stack.callback(ended.set)
        wait_for_metric(source.url, "headcount_watching_members", 3)
        yield source.url, f"{group}:7400"
