"""Tells the operator when this host backs off from a source, and when it is heard again."""

import math

from agent_common.throttle import REMINDER_SECONDS, ThrottledLog
from protocol.addresses import Group, format_endpoint
from receiver_agent.breaker import Standing
from receiver_agent.capped import put_capped
from receiver_agent.gate import MAX_SOURCES, Address

CAUSES = {
    Standing.NOBODY_HEARD: (
        "hears no ACK from this host, nor from any other",
        "open UDP port %d to it, first in its own firewall",
    ),
    Standing.OTHERS_HEARD: (
        "hears other hosts, but no ACK from this one",
        "open UDP port %d to it in this host's and this site's firewalls, and check the route",
    ),
}


class BackoffLog:
    def __init__(self, group: Group, log: ThrottledLog) -> None:
        self._group = group
        self._log = log
        self._warned_at: dict[Address, float] = {}
        """By address and not by source id, so that a cure by a restart is told too."""

    def note(self, standing: Standing, sender: Address, now: float) -> None:
        """Take in what a poll from this sender has left this host with."""
        if standing is Standing.HEARD and sender in self._warned_at:
            del self._warned_at[sender]
            message = "%s: the source at %s hears this host again; answering every turn"
            self._log.inform("heard again", now, message, self._group, format_endpoint(*sender[:2]))
        due = now >= self._warned_at.get(sender, -math.inf) + REMINDER_SECONDS
        if standing.backing_off and due:
            put_capped(self._warned_at, sender, now, MAX_SOURCES)
            cause, cure = CAUSES[standing]
            message = f"%s: the source at %s {cause}; backing off, and not counted; {cure}"
            source = format_endpoint(*sender[:2])
            self._log.warn(standing, now, message, self._group, source, sender[1])
