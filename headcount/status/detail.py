"""One group's figures."""

from collections.abc import Mapping

from headcount.status.figures import duration, loss, percent, rate, short, sparkline, whole
from headcount.status.reading import Reading
from headcount.status.terminal import table


def detail_lines(group: Reading, now: float) -> list[str]:
    budget, age = group.budget_acks_per_second, group.age(now)
    interval = f"95% interval: {whole(group.members_low)} to {whole(group.members_high)}"
    against = "with p pinned" if budget is None else f"of a budget of {rate(budget)}"
    figures = {
        "Name": group.name,
        "Category": group.category,
        "Group": group.group,
        "Members": "no estimate" if group.members is None else f"{group.members:,} ({interval})",
        "Why no count": group.no_count_detail,
        "Trouble": ", ".join(group.trouble.values()),
        "Trend": group.trend and sparkline([*group.trend, group.members]).lstrip(),
        "Last round": "none yet" if age is None else f"{duration(round(age))} ago",
        "Reply probability": short(group.reply_probability),
        "ACK load": f"{rate(group.acks_per_second)} {against}",
        "Delivery": percent(group.delivery_ratio),
        "Joins": rate(group.joins_per_second),
        "Mean stay": duration(group.mean_lifetime_seconds),
        "Degraded": percent(group.degraded_ratio),
    }
    if group.watching_members:
        figures["Measuring the stream"] = whole(group.watching_members)
        figures["Stream loss"] = loss(group.stream_loss_ratio)
        figures["Getting no stream"] = percent(group.stream_silent_ratio)
    return [
        *table([(name, text) for name, text in figures.items() if text]),
        *_labels(group),
        *_table(("DROPPED", "PACKETS"), _ranked(group.packets_dropped)),
    ]


def _labels(group: Reading) -> list[str]:
    rows, losses = _ranked(group.label_members), group.label_stream_loss_ratio
    if not (group.watching_members or any(group.label_degraded_ratio.values())):
        return _table(("LABEL", "MEMBERS"), rows)
    for row in rows:
        row += loss(losses.get(row[0])), percent(group.label_degraded_ratio.get(row[0]))
    return _table(("LABEL", "MEMBERS", "STREAM LOSS", "DEGRADED"), rows)


def _ranked(counts: Mapping[str, int]) -> list[list[str]]:
    ranked = sorted(counts.items(), key=lambda it: -it[1])
    return [[name, whole(count)] for name, count in ranked if count]


def _table(headings: tuple[str, ...], rows: list[list[str]]) -> list[str]:
    return ["", *table([headings, *rows], right=range(1, len(headings)))] if rows else []
