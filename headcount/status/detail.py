"""One group's figures."""

from collections.abc import Mapping

from headcount.status.figures import duration, percent, rate, short, sparkline, whole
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
    return [
        *table([(name, text) for name, text in figures.items() if text]),
        *_counts(("LABEL", "MEMBERS"), group.label_members),
        *_counts(("DROPPED", "PACKETS"), group.packets_dropped),
    ]


def _counts(headings: tuple[str, str], counts: Mapping[str, int]) -> list[str]:
    ranked = sorted(counts.items(), key=lambda it: -it[1])
    rows = [(name, whole(count)) for name, count in ranked if count]
    return ["", *table([headings, *rows], right=[1])] if rows else []
