"""One host, with its groups, their state and since when."""

from collections.abc import Sequence

from pydantic import ConfigDict

from agent_common.lineup.names import quoted
from headcount.status.client import Client
from headcount.status.figures import UNKNOWN, address_of, since
from headcount.status.reading import read_groups
from headcount.status.roster import read_roster
from headcount.status.terminal import safe, table
from protocol.errors import SetupError
from source_agent.web.host import HostStatus, Membership, Place, Wanted
from source_agent.web.steps import at_once
from source_agent.web.symptoms import THERE

HEADINGS = ("CHANNEL", "GROUP", "STATE", "SINCE", "STREAM", "")


class HostReading(HostStatus):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


def read_host(client: Client, name: str) -> HostStatus:
    if not name.strip():
        raise SetupError("--member needs a host's name or address")
    if host := client.find(HostReading, "/api/v1/hosts", name=name):
        return host
    if client.refusal.startswith("no such host"):
        _, _, similar = client.refusal.partition("; ")
        raise _unknown(name, similar)
    return _from_the_rosters(client, name)


def _from_the_rosters(client: Client, name: str) -> HostStatus:
    """Release 0.2.0 has no route for a host."""
    wanted, places, note = Wanted(name), list[Place](), None
    for group in read_groups(client):
        if not (roster := read_roster(client, group.group)):
            raise SetupError(
                f"{client.url} keeps no roster, so it knows no host; start it with --roster,"
                " which needs release 0.2.0 or later"
            )
        members = filter(wanted.fits, (it.member() for it in roster.members))
        places += [Place(group.group, group.name, member) for member in members]
        note = note or roster.note
    if not places:
        raise _unknown(name)
    return at_once(HostStatus.build(places, note, 0.0))


def _unknown(name: str, cure: str = "") -> SetupError:
    cure = cure or "give its --name, or its address"
    return SetupError(f"no roster of the source has a host {quoted(name)}; {cure}")


def host_lines(host: HostStatus, groups: Sequence[Membership], now: float) -> list[str]:
    """`groups` are those of the host's that are to be listed."""
    agent = host.agent
    state = agent and ("cut off" if agent.cut_off else agent.state)
    gaps = (it.gap_detail for it in (agent, *host.groups) if it and it.gap_detail)
    figures = {
        "Name": host.name,
        "Address": host.address,
        "Label": host.label,
        "State": _state(host.state_text, host.since_timestamp_seconds, now),
        "Agent": agent and state and _state(state, agent.since_timestamp_seconds, now),
        "Device": "an edge answers for it" if host.proxied else None,
        "May be missing devices": next(gaps, None),
        "Trouble": "; ".join(host.trouble.values()),
    }
    lines = table([(name, text) for name, text in figures.items() if text])
    if groups:
        lines += ["", *table([HEADINGS, *(_row(group, now) for group in groups)])]
    elif not host.groups:
        lines += ["", "It is on none of this source's channels."]
    if host.pairs:
        lines += ["", *table([("A AND B FEEDS", ""), *((it.name, it.text) for it in host.pairs)])]
    if host.note:
        lines += ["", safe(f"This list is not complete: {host.note}.")]
    return lines


def _state(state: str, at: float | None, now: float) -> str:
    return state if at is None else f"{state}, since {since(at, now)}"


def _row(group: Membership, now: float) -> tuple[str, ...]:
    return (
        group.channel or UNKNOWN,
        address_of(group.group),
        group.state_text,
        since(group.since_timestamp_seconds, now),
        group.stream_text or ("not measured" if group.state in THERE else ""),
        "name shared" if group.name_shared else "",
    )
