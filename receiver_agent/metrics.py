"""What `--listen` serves. The names are public API, and docs/receiver.md explains them."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from protocol.addresses import Group
from protocol.errors import Drop
from receiver_agent.listener import Listener

if TYPE_CHECKING:
    from receiver_agent.watch.watcher import Watcher

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DROPS = Drop.MALFORMED, Drop.VERSION, Drop.UNAUTHENTICATED, Drop.FOREIGN, Drop.DUPLICATE

SERIES: dict[str, tuple[str, Callable[[Listener], float]]] = {
    "hearing": ("1 while polls are arriving.", lambda it: it.membership.hearing),
    "degraded": (
        "1 while the ACKs report trouble.",
        lambda it: it.core.verdict(time.monotonic()).degraded,
    ),
    "polls_total": ("Polls accepted.", lambda it: it.core.polls),
    "acks_total": ("ACKs handed to the kernel.", lambda it: it.core.acks),
    "acks_withheld_total": ("ACKs held back by the rate cap.", lambda it: it.core.acks_withheld),
    "send_errors_total": ("ACKs that the kernel refused.", lambda it: it.send_errors),
    "joins_total": ("Times that the group was joined.", lambda it: it.membership.joins),
}


class ListenerCollector(Collector):
    def __init__(self, listeners: Mapping[Group, Listener], watcher: "Watcher | None") -> None:
        self._listeners = listeners
        self._watcher = watcher

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, read) in SERIES.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"headcount_receiver_{name}", meaning, labels=["group"])
            for group, listener in self._listeners.items():
                family.add_metric([str(group)], read(listener))
            yield family
        name, meaning = "headcount_receiver_packets_dropped_total", "Datagrams that had no effect."
        drops = CounterMetricFamily(name, meaning, labels=["group", "reason"])
        for group, listener in self._listeners.items():
            for reason in DROPS:
                drops.add_metric([str(group), reason.value], listener.core.dropped[reason])
        yield drops
        yield from (family for family in self._stream_families() if family.samples)

    def _stream_families(self) -> Iterator[Metric]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            name = f"headcount_receiver_stream_{name}"
            return GaugeMetricFamily(name, meaning, labels=["group", *labels])

        silent = gauge("silent", "1 while the host is subscribed, and no stream arrives.")
        loss = gauge("loss_ratio", "The share of the stream's packets lost in the last 15 s.")
        for group, listener in self._listeners.items():
            if stream := listener.core.verdict(time.monotonic()).stream:
                silent.add_metric([str(group)], stream.silent)
                if stream.loss is not None:
                    loss.add_metric([str(group)], stream.loss)
        yield from (silent, loss)
        if not self._watcher:
            return
        formats = gauge("format_info", "1 for each format that is recognised.", "format")
        for group, names in self._watcher.formats.items():
            for name in sorted(names):
                formats.add_metric([str(group), name], 1)
        name, meaning = "headcount_receiver_stream_packets_total", "Packets that --watch has seen."
        packets = CounterMetricFamily(name, meaning, labels=["group", "outcome"])
        for group, counts in self._watcher.packets.items():
            for outcome in "inspected", "skipped", "overflowed":
                packets.add_metric([str(group), outcome], counts[outcome])
        yield from (formats, packets)


def respond(
    request: web.BaseRequest, listeners: Mapping[Group, Listener], watcher: "Watcher | None"
) -> web.Response:
    if request.method not in ("GET", "HEAD"):
        allowed = {"Allow": "GET, HEAD"}
        return web.Response(text="only GET and HEAD are served\n", status=405, headers=allowed)
    if request.path == "/metrics":
        body = generate_latest(ListenerCollector(listeners, watcher))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})
    if request.path == "/healthz":
        return web.Response(text="ok\n")
    return web.Response(text="not found; try /metrics or /healthz\n", status=404)
