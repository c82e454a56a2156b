"""One group's members by name, as the source orders them: the missing first."""

from collections import Counter

from headcount.status.client import Client
from headcount.status.figures import UNKNOWN, duration
from headcount.status.reading import Lenient
from headcount.status.terminal import safe, table
from source_agent.web.trouble import stream_text

HEADINGS = ("STATE", "NAME", "ADDRESS", "LABEL", "LAST HEARD")


class MemberReading(Lenient):
    name: str | None
    address: str | None
    label: str | None
    state: str
    last_heard_timestamp_seconds: float | None
    name_shared: bool
    stream_loss_ratio: float | None = None
    stream_silent: bool | None = None


class RosterReading(Lenient):
    members: list[MemberReading]
    note: str | None


def read_roster(client: Client, group: str) -> RosterReading | None:
    """None while the roster is off, and from a source of the first release."""
    return client.find(RosterReading, "/api/v1/members", group=group)


def roster_lines(roster: RosterReading, now: float) -> list[str]:
    states = Counter(member.state for member in roster.members)
    counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
    lines = ["", safe(f"Roster: {counts or 'nobody is listed'}.")]
    if roster.note:
        lines.append(safe(f"This list is not complete: {roster.note}."))
    if roster.members:
        watched = any(member.stream_silent is not None for member in roster.members)
        headings = *HEADINGS, "STREAM" if watched else "", ""
        lines += table([headings, *(_row(member, now) for member in roster.members)])
    return lines


def _row(member: MemberReading, now: float) -> tuple[str, ...]:
    heard = member.last_heard_timestamp_seconds
    return (
        member.state,
        *(text or UNKNOWN for text in (member.name, member.address, member.label)),
        UNKNOWN if heard is None else f"{duration(round(max(0.0, now - heard)))} ago",
        stream_text(member.stream_silent, member.stream_loss_ratio),
        "name shared" if member.name_shared else "",
    )
