"""A passive receiver's join for the polls of a source-specific group.

An application that joined (encoder, G) lets in nothing from the host that polls. So while one is
subscribed, we join (poller, G) beside it. The kernel's tables count our joins with the
applications', and two agents on a host would keep each other joined for ever. Each such join is
therefore marked by an abstract Unix socket: every agent in the network namespace can count those,
and they end with their process.
"""

import errno
import socket
from contextlib import ExitStack

from agent_common.host import sockets
from agent_common.host.interfaces import Link
from agent_common.host.netlink import IPAddress
from agent_common.host.subscriptions import Subscription, Subscriptions
from receiver_agent.joining import Joining

MAX_AGENTS = 16
"""Agents on one host that can escort one group."""


def applications(joining: Joining, table: Subscriptions, link: Link | None) -> list[Subscription]:
    """The group's subscriptions, on one link or all, that are not escorts' alone."""
    address = joining.group.address
    found = [each for each in table.to(address) if not link or each.ifindex == link.ifindex]
    return [each for each in found if each.sockets > escorts(address, each.ifindex)]


class Escort:
    def __init__(self, joining: Joining) -> None:
        self._joining = joining
        self._held: dict[int, ExitStack] = {}

    def follow(self, subscribed: list[Subscription]) -> int:
        """Be joined on just these interfaces. Returns how many joins that took. Raises OSError."""
        wanted = {each.ifindex: each for each in subscribed if self._joining.pollers}
        for ifindex in self._held.keys() - wanted.keys():
            self._held.pop(ifindex).close()
        missing = wanted.keys() - self._held.keys()
        for ifindex in missing:
            group, link = self._joining.group, Link(wanted[ifindex].interface, ifindex, None)
            # The mark comes first and goes last, so a join of ours never passes for another's.
            with ExitStack() as stack:
                stack.enter_context(_mark(group.address, ifindex))
                stack.enter_context(sockets.joined_socket(group, link, self._joining.pollers))
                self._held[ifindex] = stack.pop_all()
        return len(missing)

    def close(self) -> None:
        self.follow([])


def _names(group: IPAddress, ifindex: int) -> list[str]:
    prefix = f"\0headcount/escort/{ifindex}/{group.packed.hex()}"
    return [f"{prefix}/{slot}" for slot in range(MAX_AGENTS)]


def _mark(group: IPAddress, ifindex: int) -> socket.socket:
    mark = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    mark.shutdown(socket.SHUT_RD)
    for name in _names(group, ifindex):
        try:
            mark.bind(name)
        except OSError:
            continue
        return mark
    mark.close()
    raise OSError(errno.EUSERS, f"{MAX_AGENTS} agents on this host already use --polls-from for it")


def escorts(group: IPAddress, ifindex: int) -> int:
    """How many of the sockets that have joined a group there are agents' escorts."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        return sum(not probe.connect_ex(name) for name in _names(group, ifindex))
