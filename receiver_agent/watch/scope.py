"""What to watch: each group where something on this host has joined it, from whom it asked for."""

from collections import Counter
from typing import NamedTuple

from agent_common.host.netlink import IPAddress
from agent_common.host.subscriptions import Subscription, Subscriptions
from receiver_agent.escort import escorts
from receiver_agent.joining import Joining


class Scope(NamedTuple):
    address: IPAddress
    interface: str
    ifindex: int
    senders: frozenset[IPAddress] = frozenset()
    """Empty for any."""
    blocked: frozenset[IPAddress] = frozenset()


def scopes(joining: Joining, ifindex: int, table: Subscriptions) -> list[Scope]:
    """On the interface where the receiver listens, or with 0 on all."""
    found = (each for each in table.to(joining.group.address) if ifindex in (0, each.ifindex))
    return [scope for each in found if (scope := _scope(joining, each, table))]


def _scope(joining: Joining, subscription: Subscription, table: Subscriptions) -> Scope | None:
    address = joining.group.address
    escorting = escorts(address, subscription.ifindex)
    if (applications := subscription.sockets - escorting) <= 0:
        return None
    wanted, refused = table.source_filters(address, subscription)
    blocked = (it for it, sockets in refused.items() if sockets >= applications and not wanted[it])
    anyone = Scope(address, *subscription[:2], blocked=frozenset(blocked))
    if not (joining.passive or joining.senders):
        return anyone

    # The kernel says how many sockets name each sender, but not how many name none. Each of the
    # others names at least one, if there are as many namings as sockets, with ours left out.
    own = joining.senders if not joining.passive else joining.pollers if escorting else ()
    named = wanted - Counter(own)
    if named.total() < subscription.sockets - bool(own):
        return anyone
    # Another agent's escort may name several pollers, which would hide a join for any sender.
    if escorting > bool(joining.passive and own) and not joining.group.source_specific:
        return anyone
    return Scope(address, *subscription[:2], frozenset(named if joining.passive else wanted))
