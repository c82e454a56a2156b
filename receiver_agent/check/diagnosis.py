"""Turns a survey's findings into a report, with the likely causes of a failure in order.

Causes for which this host holds evidence come first, then the usual suspects.
"""

import socket
from collections.abc import Iterator
from ipaddress import ip_address

from agent_common.host import kernel, netlink
from agent_common.host.interfaces import listing
from protocol.addresses import format_endpoint
from protocol.errors import Drop
from receiver_agent.check.survey import Findings, Heard, Survey
from receiver_agent.core import MAX_REPLIES_PER_SECOND
from receiver_agent.membership import is_source_specific

CURES = {
    Drop.UNAUTHENTICATED: (
        "Key mismatch",
        "Give the source and this host the same --key-file, with no NAT between them.",
    ),
    Drop.VERSION: ("Version mismatch", "Run the same release of Headcount on both sides."),
    Drop.FOREIGN: ("Polls that are not for this receiver", "Compare --group and --source."),
    Drop.MALFORMED: ("Other traffic", "If the stream itself uses this port, poll on another."),
}


class Diagnosis:
    def __init__(self, survey: Survey, found: Findings, seconds: float, rp_drops: int) -> None:
        self._survey = survey
        self._found = found
        self._seconds = seconds
        self._rp_drops = rp_drops
        self._subscribed = kernel.subscribed_on(found.group)
        self.usable = any(map(_can_answer, found.sources.values()))

    def facts(self) -> Iterator[tuple[str, str]]:
        survey, found = self._survey, self._found
        yield "group", str(found.group)
        if link := found.link:
            how = "" if survey.interface.name else ", chosen by route"
            yield "interface", f"{link.name} ({link.address or 'no address'}){how}"
        else:
            yield "interface", survey.interface.name or ("none" if found.failure else "any")
        yield "join", self._join()
        yield "keys", str(survey.keys or "none")
        for heard in found.sources.values():
            poll, sender = heard.last, format_endpoint(*heard.sender[:2])
            settings = f"p = {poll.slice.probability:.3g}, S = {poll.interval:g}s"
            yield "polls", f"{heard.polls} from {sender}, {settings}, {heard.loss:.0%} lost"
            if poll.slice.probability / poll.interval > MAX_REPLIES_PER_SECOND:
                cap = f"{MAX_REPLIES_PER_SECOND:g} ACKs a second"
                yield "warning", f"a receiver sends at most {cap}; raise the source's --interval"
        if not found.sources and not found.failure:
            yield "polls", f"none usable in {self._seconds:g}s"
        for (_, sender, detail), count in found.drops.most_common():
            yield "dropped", f"{count} from {sender}: {detail}"

    def verdict(self) -> str:
        if not self.usable:
            return "This host cannot be counted. Likely causes, in order:"
        port = next(iter(self._found.sources.values())).sender[1]
        return (
            "Polls arrive, so a receiver with these flags can be counted. If it is not, check that"
            f" it is running, and that UDP port {port} is open from here to the source."
        )

    def causes(self) -> Iterator[str]:
        found = self._found
        if self.usable:
            return
        if found.failure:
            yield f"The group could not be joined: {found.failure}."
            return
        for heard in found.sources.values():
            yield f"This host has no route back to {heard.sender[0]}, for its ACKs. Add one."
        for reason, (cause, cure) in CURES.items():
            if detail := next((kind[2] for kind in found.drops if kind[0] == reason), None):
                yield f"{cause}: {detail}. {cure}"
        if not found.sources and all(kind[0] == Drop.MALFORMED for kind in found.drops):
            yield from self._evident_causes()
            yield from self._usual_causes()

    def _join(self) -> str:
        survey = self._survey
        if self._found.failure:
            return "failed"
        if survey.passive:
            where = listing(self._subscribed)
            return f"passive; {f'subscribed on {where}' if where else 'nothing is subscribed'}"
        return f"joined, for {f'source {survey.source}' if survey.source else 'any source'}"

    def _evident_causes(self) -> Iterator[str]:
        survey, group, link = self._survey, self._found.group, self._found.link
        if survey.passive and not self._subscribed:
            yield "No application on this host is subscribed, so a passive receiver hears nothing."
        if link and self._subscribed and link.name not in self._subscribed:
            name = self._subscribed[0]
            yield f"An application here has joined on {name}. Try --interface {name}."
        if is_source_specific(group) and not (survey.source or survey.passive):
            yield f"{group.address} is a source-specific group. Name its sender with --source."
        for name in [link.name] if link else self._subscribed:
            mode = kernel.rp_filter(name) if group.address.version == 4 else 0
            # The loose mode drops only where there is no route at all, so it needs evidence.
            if mode == 1 or (mode and self._rp_drops):
                seen = f", and dropped {self._rp_drops} packets just now" if self._rp_drops else ""
                yield (
                    f"rp_filter is {'strict' if mode == 1 else 'loose'} on {name}{seen}. It drops"
                    f" polls that show in a capture. Route the source's address through {name},"
                    f" or set net.ipv4.conf.all.rp_filter and the same for {name} to 0."
                )

    def _usual_causes(self) -> Iterator[str]:
        survey, group, link = self._survey, self._found.group, self._found.link
        names = [name for _, name in socket.if_nameindex()]
        others = listing([name for name in names if link and name not in ("lo", link.name)])
        elsewhere = f"The stream comes in on another interface. Try --interface: {others}."
        if others and not survey.interface.name:
            yield elsewhere
        origin = f" from {survey.source}" if survey.source else ""
        yield (
            f"No source is polling {group}{origin}, or its polls are more than"
            f" {self._seconds:g}s apart. Compare its --group and --interface, or raise --duration."
        )
        if others and survey.interface.name:
            yield elsewhere
        yield f"A firewall drops UDP port {group.port}, or IGMP or MLD, on this host or on the way."
        yield "The source's --ttl is too low to get here, or no router forwards the group."
        yield "A switch snoops IGMP or MLD, and the network has no querier."
        yield "This is a container or cloud network without multicast. Use the host's network."


def _can_answer(heard: Heard) -> bool:
    sender = ip_address(heard.sender[0].partition("%")[0])
    try:
        netlink.route(sender, heard.sender[3] if sender.version == 6 else 0)
    except OSError:
        return False
    return True
