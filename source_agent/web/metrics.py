"""The status as Prometheus metrics. Their names are public API. What is not known is absent."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from protocol.addresses import parse_endpoint
from source_agent.web.status import Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Each is the field of GroupStatus with the same name.
PER_GROUP = {
    "members": "Estimated number of receivers.",
    "members_low": "Lower end of the estimate's 95% interval.",
    "members_high": "Upper end of the estimate's 95% interval.",
    "reply_probability": "Probability that a receiver answers a round (p).",
    "interval_seconds": "Time from one round to the next (S).",
    "budget_acks_per_second": "ACK rate that p is steered to. Absent when p is pinned.",
    "polls_total": "Polls sent.",
    "acks_total": "ACKs counted, including those that measure loss.",
    "last_round_timestamp_seconds": "Unix time when the last round that was observed ended.",
    "delivery_ratio": "Share of the due ACKs that arrive.",
    "joins_per_second": "Estimated rate at which members join.",
    "mean_lifetime_seconds": "Estimated time for which a member stays.",
    "degraded_ratio": "Share of the members that report trouble.",
    "watching_members": "Estimated number of members that measure the stream.",
    "stream_loss_ratio": "Mean share of the stream's packets lost, among those who get any.",
    "stream_silent_ratio": "Share of the watching members that hear polls, and no stream.",
    "members_missing": "Expected members that are not there.",
}
# These fields are tables, and each key is the value of a second label.
BROKEN_DOWN = {
    "label_members": ("label", "Estimated number of receivers with this label."),
    "label_stream_loss_ratio": ("label", "Mean share of the stream's packets lost, by label."),
    "label_degraded_ratio": ("label", "Share of this label's members that report trouble."),
    "member_present": ("member", "1 if this expected member is there, and 0 if it is missing."),
}


class StatusCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        return (family for family in self._families() if family.samples)

    def _families(self) -> Iterator[Metric]:
        for field, meaning in PER_GROUP.items():
            kind = CounterMetricFamily if field.endswith("_total") else GaugeMetricFamily
            family = kind(f"headcount_{field}", meaning, labels=["group"])
            for group in self._status.groups:
                if (value := getattr(group, field)) is not None:
                    family.add_metric([group.group], value)
            yield family
        yield self._info()
        for field, (label, meaning) in BROKEN_DOWN.items():
            yield self._broken_down(field, label, meaning)
        yield self._drops()

    def _info(self) -> Metric:
        meaning, labels = "1, with the group's name and category.", ["group", "name", "category"]
        family = GaugeMetricFamily("headcount_group_info", meaning, labels=labels)
        for group in self._status.groups:
            address, _ = parse_endpoint(group.group)
            family.add_metric([group.group, group.name or address, group.category or ""], 1)
        return family

    def _broken_down(self, field: str, label: str, meaning: str) -> Metric:
        family = GaugeMetricFamily(f"headcount_{field}", meaning, labels=["group", label])
        for group in self._status.groups:
            for key, value in getattr(group, field).items():
                family.add_metric([group.group, key], value)
        return family

    def _drops(self) -> Metric:
        name = "headcount_packets_dropped_total"
        meaning = "Datagrams that had no effect. The group is empty where it cannot be told."
        family = CounterMetricFamily(name, meaning, labels=["group", "reason"])
        drops = {group.group: group.packets_dropped for group in self._status.groups}
        for group, counts in ({"": self._status.packets_dropped} | drops).items():
            for reason, count in counts.items():
                family.add_metric([group, reason.value], count)
        return family


def render(status: Status) -> bytes:
    """The text of a scrape."""
    return generate_latest(StatusCollector(status))
