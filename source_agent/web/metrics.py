"""The status as Prometheus metrics. Their names are public API. What is not known is absent.

The text is written here, as Prometheus's client library takes ten times as long and cannot pause.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from operator import itemgetter
from typing import Any

from agent_common.http_messages import Steps
from source_agent.web.body import Body
from source_agent.web.status import GroupStatus
from source_agent.web.steps import batches
from source_agent.web.view import View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Each is the field of GroupStatus with the same name.
PER_GROUP = {
    "members": "Estimated number of receivers.",
    "members_low": "Lower end of the estimate's 95% interval.",
    "members_high": "Upper end of the estimate's 95% interval.",
    "way_back_suspect": "1 if a large audience fell silent at once, and no ACK has come since.",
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
INFO = "1, with the group's name and category."
DROPS = "Datagrams that had no effect. The group is empty where it cannot be told."


class _Unvalidated(GroupStatus):
    """The values are our own, and pydantic's check of them would be a quarter of a scrape."""

    def __init__(self, **fields: object) -> None:
        object.__setattr__(self, "__dict__", fields)


class _Family:
    """A metric and its series. It is a counter if its name says so, and otherwise a gauge."""

    def __init__(self, field: str, meaning: str, label: str = "") -> None:
        self._name, self._meaning, self._label = f"headcount_{field}", meaning, label
        self.labels: list[str] = []
        """Those of each series, as they are written."""
        self.values: list[float | None] = []

    def add_table(self, group: str, table: Mapping[Any, float]) -> Steps[None]:
        for keys in batches(table):
            self.labels += [f'{group},{self._label}="{_escaped(key)}"' for key in keys]
            yield
        self.values += table.values()

    def text(self) -> Iterator[bytes]:
        name, kind = self._name, "counter" if self._name.endswith("_total") else "gauge"
        heading = f"# HELP {name} {self._meaning}\n# TYPE {name} {kind}\n"
        for labels, values in zip(batches(self.labels), batches(self.values), strict=True):
            # Most groups have the same few values, and a float is the dearest part of a line.
            if ends := {it: f"}} {float(it)}\n" for it in set(values) if it is not None}:
                series = zip(labels, values, strict=True)
                lines = [inside + ends[it] for inside, it in series if it is not None]
                yield f"{name}{{".join([heading, *lines]).encode()
                heading = ""


def scrape(view: View) -> Steps[Body]:
    """The format wants each metric's series together, so all groups are read first.

    Only strings and numbers are kept of them. Thousands of containers would set off the garbage
    collector, which doubles the cost.
    """
    info = _Family("group_info", INFO)
    tables = {field: _Family(field, text, label) for field, (label, text) in BROKEN_DOWN.items()}
    drops = tables["packets_dropped"] = _Family("packets_dropped_total", DROPS, "reason")
    yield from drops.add_table('group=""', view.port_drops())
    groups: list[str] = []
    figures: list[float | None] = []
    figures_of = itemgetter(*PER_GROUP)
    for fields in map(vars, view.statuses(_Unvalidated)):
        groups.append(group := f'group="{fields["group"]}"')
        figures += figures_of(fields)
        info.labels.append(_info(fields["group"], fields["name"], fields["category"]))
        info.values.append(1)
        for field, family in tables.items():
            if fields[field]:
                yield from family.add_table(group, fields[field])
        yield
    plain = [_Family(field, meaning) for field, meaning in PER_GROUP.items()]
    for column, family in enumerate(plain):
        family.labels, family.values = groups, figures[column :: len(plain)]
    parts = (part for family in (*plain, info, *tables.values()) for part in family.text())
    return (yield from Body.build(parts, CONTENT_TYPE))


def _info(group: str, name: str | None, category: str | None) -> str:
    name = name or group.rpartition(":")[0].strip("[]")
    return f'category="{_escaped(category or "")}",group="{group}",name="{_escaped(name)}"'


@lru_cache(maxsize=64)  # the same few reasons, labels and categories recur in every group
def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
