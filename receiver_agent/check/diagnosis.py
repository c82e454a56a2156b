"""Turns a survey's findings into a report, with the likely causes of a failure in order.

Causes for which this host holds evidence come first, then the usual suspects.
"""

import errno
import socket
from collections.abc import Iterator
from functools import cache

from agent_common.host import kernel
from agent_common.host.clashes import other_traffic
from agent_common.host.interfaces import listing
from agent_common.host.subscriptions import Subscriptions, other_networks
from protocol.addresses import format_endpoint
from protocol.errors import Drop
from receiver_agent.check.survey import Findings, Survey
from receiver_agent.check.way_back import WayBack
from receiver_agent.listener import CURES
from receiver_agent.member import MAX_REPLIES_PER_SECOND
from receiver_agent.membership import POLLS_FROM_CURE

CAUSES = {
    Drop.UNAUTHENTICATED: "Key mismatch",
    Drop.VERSION: "Version mismatch",
    Drop.FOREIGN: "Polls that are not for this receiver",
    Drop.MALFORMED: "Damaged polls",
}
A_STREAM = 5
"""So many datagrams of another program's on the poll port are no strays, and fail the check."""


class Diagnosis:
    def __init__(self, survey: Survey, found: Findings) -> None:
        self._survey = survey
        self._found = found
        self._joining = found.joining
        self.group = found.joining.group
        self._subscribed = [each.interface for each in found.subscribed]
        senders = dict.fromkeys(heard.sender for heard in found.sources.values())
        self._ways = [survey.ways_back[it] for it in senders if it in survey.ways_back]
        self._countable = bool(found.sources) and not any(way.broken for way in self._ways)
        self.passed = self._countable and found.others < A_STREAM
        self.idle = self._joining.passive and not (
            self._subscribed or found.sources or found.failure
        )

    @property
    def kind(self) -> object:
        """Is equal for groups whose reports would differ only in the group and the figures."""
        cause = next(self.causes(), "").replace(str(self.group.address), "")
        return self.conclusion(), cause, self._found.link, bool(self._found.others)

    def facts(self) -> Iterator[tuple[str, str]]:
        found, named = self._found, self._joining.interface.name
        yield "group", str(self.group)
        if link := found.link:
            how = "" if named else ", chosen by route"
            yield "interface", f"{link.name} ({link.address or 'no address'}){how}"
        else:
            yield "interface", named or ("none" if found.failure else "any")
        yield "join", self._join()
        yield "keys", str(self._survey.keys or "none")
        for heard in found.sources.values():
            poll, sender = heard.last, format_endpoint(*heard.sender[:2])
            settings = f"p = {poll.slice.probability:.3g}, S = {poll.interval:g}s"
            yield "polls", f"{heard.polls} from {sender}, {settings}, {heard.loss:.0%} lost"
            if poll.slice.probability / poll.interval > MAX_REPLIES_PER_SECOND:
                cap = f"{MAX_REPLIES_PER_SECOND:g} ACKs a second"
                yield "warning", f"a receiver sends at most {cap}; raise the source's --interval"
        if not found.sources and not found.failure:
            yield "polls", f"none usable in {self._survey.seconds:g}s"
        for way in self._ways:
            yield "way back", _outcome(way)
        for (_, sender, detail), count in found.drops.most_common():
            yield "dropped", f"{count} from {sender}: {detail}"
        if found.others:
            data, sender = found.other
            yield "dropped", f"{found.others} from {sender}: not a Headcount message"
            yield "warning", other_traffic(self.group, data)

    def conclusion(self) -> str:
        if not self._countable:
            by = " by every source" if any(not way.broken for way in self._ways) else ""
            return f"This host cannot be counted{by}. Likely causes, in order:"
        if not self.passed:
            return "This host can be counted, but polls share a port with other traffic: see above."
        if all(way.confirmed for way in self._ways):
            return "Polls arrive and ACKs get back, so a receiver with these flags can be counted."
        port = next(way for way in self._ways if not way.confirmed).sender[1]
        return (
            "Polls arrive, but this check cannot tell whether ACKs get back. If this host is not"
            f" counted, see that UDP port {port} is open from here to the source, or upgrade it."
        )

    def causes(self) -> Iterator[str]:
        found = self._found
        if self._countable:
            return
        if found.failure:
            yield f"The group could not be joined: {found.failure}."
            return
        yield from (_why_broken(way, self.group.port) for way in self._ways if way.broken)
        for reason, cause in CAUSES.items():
            if detail := next((kind[2] for kind in found.drops if kind[0] == reason), None):
                yield f"{cause}: {detail}; {CURES[reason]}."
        if found.sources or any(kind[0] != Drop.MALFORMED for kind in found.drops):
            return
        if self._joining.passive and not self._subscribed and Subscriptions().readable:
            yield from self._nobody_subscribed()
        else:
            yield from self._evident_causes()
            yield from self._usual_causes()

    def _join(self) -> str:
        joining, found = self._joining, self._found
        if found.failure:
            return "failed"
        if not joining.passive:
            senders = listing(list(map(str, joining.senders)))
            return f"joined, for {f'source {senders}' if senders else 'any source'}"
        if not self._subscribed:
            return "passive; nothing is subscribed" if Subscriptions().readable else "passive"
        only = f", source-specific for {listing(found.only_senders)}" if found.only_senders else ""
        return f"passive; subscribed on {listing(self._subscribed)}{only}"

    def _nobody_subscribed(self) -> Iterator[str]:
        """Nothing further can be learned until this is mended, so there are no guesses."""
        cure = "Run the receiver in that network namespace, or the container on the host's network."
        owners = [name for name, table in _other_networks() if table.to(self.group.address)]
        nobody = "No application on this host is subscribed"
        if owners:
            yield (
                f"{nobody} in this network namespace, but there is a join in that of"
                f" {listing(owners)}, as in a container. {cure}"
            )
            return
        yield f"{nobody}, so a passive receiver hears nothing."
        yield f"The application is in a container with a network of its own. {cure}"

    def _evident_causes(self) -> Iterator[str]:
        joining, found, link = self._joining, self._found, self._found.link
        if link and self._subscribed and link.name not in self._subscribed:
            name = self._subscribed[0]
            yield f"An application here has joined on {name}. Try --interface {name}."
        yield from self._rp_filter(seen=True)
        if joining.passive and found.only_senders and not joining.pollers:
            yield (
                f"The application's join is source-specific, for {listing(found.only_senders)}, so"
                f" polls from any other host are shut out. To let them in, {POLLS_FROM_CURE}."
            )
        elif self.group.source_specific and not (joining.source or joining.pollers):
            yield f"{self.group.address} is a source-specific group, so {POLLS_FROM_CURE}."
        yield from self._rp_filter(seen=False)

    def _rp_filter(self, seen: bool) -> Iterator[str]:
        drops, link = self._survey.rp_drops, self._found.link
        if self.group.address.version != 4 or seen != bool(drops):
            return
        for name in [link.name] if link else self._subscribed:
            mode = kernel.rp_filter(name)
            # The loose mode drops only where there is no route at all, so it needs evidence.
            if mode == 1 or (mode and drops):
                evidence = f", and dropped {drops} packets just now" if drops else ""
                yield (
                    f"rp_filter is {'strict' if mode == 1 else 'loose'} on {name}{evidence}. It can"
                    " drop polls that show in a capture. Route the source's address through"
                    f" {name}, or set net.ipv4.conf.all.rp_filter and the same for {name} to 0."
                )

    def _usual_causes(self) -> Iterator[str]:
        joining, group, link = self._joining, self.group, self._found.link
        names = [name for _, name in socket.if_nameindex()]
        others = listing([name for name in names if link and name not in ("lo", link.name)])
        elsewhere = f"The stream comes in on another interface. Try --interface: {others}."
        if others and not joining.interface.name:
            yield elsewhere
        senders = joining.only_from or (joining.pollers if group.source_specific else ())
        origin = f" from {' or '.join(map(str, senders))}" if senders else ""
        yield (
            f"No source is polling {group}{origin}, or its polls are more than"
            f" {self._survey.seconds:g}s apart. Compare its --group and --interface, or raise"
            " --duration."
        )
        if joining.source and not joining.pollers:
            yield f"--source is source-specific. If another host polls, {POLLS_FROM_CURE}."
        if others and joining.interface.name:
            yield elsewhere
        yield f"A firewall drops UDP port {group.port}, or IGMP or MLD, on this host or on the way."
        yield "The source's --ttl is too low to get here, or no router forwards the group."
        yield "A switch snoops IGMP or MLD, and the network has no querier."
        yield "This is a container or cloud network without multicast. Use the host's network."


@cache
def _other_networks() -> list[tuple[str, Subscriptions]]:
    return list(other_networks())


def _outcome(way: WayBack) -> str:
    source = format_endpoint(*way.sender[:2])
    if way.confirmed:
        return f"{source} confirms that a test ACK arrived"
    if not way.broken:
        return f"cannot tell: {source} is a release that confirms nothing"
    error = f": {way.error.strerror}" if way.error else f" to {way.sent} test ACKs"
    return f"no answer from {source}{error}"


def _why_broken(way: WayBack, poll_port: int) -> str:
    host, port = way.sender[:2]
    code = way.error.errno if way.error else None
    if code in (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EINVAL, errno.EACCES) and not way.sent:
        return f"This host has no route back to {host}, for its ACKs. Add one."
    if code == errno.EPERM:
        return f"This host's own firewall refuses ACKs. Let UDP out to {host}, port {port}."
    return (
        f"ACKs do not reach {host}, or its answers are lost. Open UDP port {port} from here to the"
        f" source, in its firewall and on the way. Answers come from there to port {poll_port}."
    )
