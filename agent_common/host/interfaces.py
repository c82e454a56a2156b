"""What `--interface` means, now and as the network changes.

A name or address that the host does not have at the start is a typo, and is refused. All else
can mend itself and is waited for: a link that is down or has no address, no route, and an
interface that vanishes later.
"""

import errno
import logging
import socket
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from itertools import islice
from typing import NamedTuple

from agent_common.host import netlink
from agent_common.host.netlink import IPAddress
from agent_common.text import shorten
from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import SetupError

MAX_LISTED = 16
LOOKS_PER_REFRESH = 4
MEANT_FOR_MULTICAST = {4: 4, 6: 9}
"""The shortest prefix of a route that someone made for multicast. Every link has ff00::/8."""

# The name is public API: programs that use the library configure it.
log = logging.getLogger("protocol.interfaces")


class NetworkDownError(Exception):
    """The network cannot carry a group just now. Waiting may mend it."""


class Link(NamedTuple):
    """An interface as it is at one moment."""

    name: str
    ifindex: int
    address: str | None
    """Its address in the group's family. A host can listen without one."""


class _Seen(NamedTuple):
    link: Link | None
    level: int
    message: str
    last_name: str | None
    """Of the link, or while there is none, of the one before."""


class Interface:
    """The operator's choice: a name, an address or its label, or None to go by route.

    An address or a label also picks the sender among an interface's several. If it goes away, the
    interface that had it is still followed.
    """

    def __init__(self, choice: str | None, *, needs_address: bool = False) -> None:
        self.name, self._sender = _resolve(choice)
        self._needs_address = needs_address
        self._seen: dict[Group, _Seen] = {}
        """The group that was looked at longest ago is first."""
        self._examples: dict[tuple[int, str], Group] = {}
        self._told: Counter[str] = Counter()
        self._warnings = ThrottledLog(log)

    def locate(self, group: Group) -> Link:
        """Where the group is reached now. Raises NetworkDownError."""
        return self._link(self.name or _name_by_route(group), group)

    def follow(self, group: Group) -> Link | None:
        """As `locate`, but as of the last `refresh`: None while down, and each change logged."""
        if (seen := self._seen.get(group)) is None:
            self._look(group)
            seen = self._seen[group]
        return seen.link

    def refresh(self, suspect: Group | None = None) -> bool:
        """Notice changes, at a cost that does not grow with the groups. Returns whether any.

        Groups nearly always change together. So a few are looked at in turn, or the suspect alone,
        and the rest only if one of those has changed.
        """
        # One group of each kind is always among them, as IPv4 and IPv6 may change apart.
        few = {*islice(self._seen, LOOKS_PER_REFRESH), *self._examples.values()}
        if not any(self._look(group) for group in ([suspect] if suspect else few)):
            return False
        for group in list(self._seen):
            self._look(group)
        return True

    def forget(self, group: Group) -> None:
        if seen := self._seen.pop(group, None):
            self._told -= Counter([seen.message])
            if self._examples.get(kind := (group.address.version, seen.message)) == group:
                del self._examples[kind]

    def _look(self, group: Group) -> bool:
        before = self._seen.get(group)
        seen = self._see(group, before.link if before else None)
        # A hundred groups on one interface make one line.
        if not self._told[seen.message]:
            log.log(seen.level, "%s", seen.message)
        self._told[seen.message] += 1
        self.forget(group)
        self._seen[group] = seen
        self._examples.setdefault((group.address.version, seen.message), group)
        if before and before.last_name not in (None, seen.last_name) and seen.link:
            message = "the route to %s has moved from %s to %s; --interface holds it to one"
            names = before.last_name, seen.link.name
            self._warnings.warn("moved", time.monotonic(), message, group.address, *names)
        elif before and not seen.link:
            self._seen[group] = seen._replace(last_name=before.last_name)
        return not before or before[:3] != seen[:3]

    def _see(self, group: Group, before: Link | None) -> _Seen:
        try:
            name = self.name or _name_by_route(group)
            if before and name != before.name and (kept := self._stay(group, before.name)):
                message = (
                    f"the default route for multicast has moved from {kept.name} to {name}, as when"
                    f" a VPN starts; staying on {kept.name}; give --interface to choose one"
                )
                return _Seen(kept, logging.WARNING, message, kept.name)
            link = self._link(name, group)
        except NetworkDownError as error:
            return _Seen(None, logging.WARNING, f"{error}; waiting for the network", None)
        how = "" if self.name else ", chosen by route; --interface picks another"
        using = f"using interface {link.name} ({link.address or 'no address'}){how}"
        return _Seen(link, logging.INFO, using, link.name)

    def _stay(self, group: Group, name: str) -> Link | None:
        """The link in use, if it still works and no route that is meant for the group leaves it."""
        with suppress(NetworkDownError, OSError):
            if netlink.route_prefix(group.address) < MEANT_FOR_MULTICAST[group.address.version]:
                return self._link(name, group)
        return None

    def _link(self, name: str, group: Group) -> Link:
        try:
            index = socket.if_nametoindex(name)
            if not netlink.is_up(index):
                raise NetworkDownError(f"interface {name} exists but is down")
            address = self._address_on(index, group)
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
                raise NetworkDownError(f"cannot look at {name}: {error.strerror}") from None
            raise NetworkDownError(f"interface {name} has gone away") from None
        if self._needs_address and not address:
            version = group.address.version
            raise NetworkDownError(f"interface {name} exists but has no IPv{version} address")
        return Link(name, index, str(address) if address else None)

    def _address_on(self, index: int, group: Group) -> IPAddress | None:
        def own() -> Iterator[netlink.Address]:
            return (
                a for a in netlink.addresses(index, netlink.family_of(group.address)) if a.ready
            )

        for address in own() if self._sender else ():
            if self._sender in (address.ip, address.label):
                return address.ip
        # Linux: on `lo` the kernel picks no sender, or borrows another interface's address.
        with suppress(OSError):
            preferred = netlink.route(group.address, index)[1]
            if preferred and any(address.ip == preferred for address in own()):
                return preferred
        return next((address.ip for address in own()), None)


def _name_by_route(group: Group) -> str:
    try:
        return socket.if_indextoname(netlink.route(group.address)[0])
    except OSError:
        cause = f"no route for IPv{group.address.version} multicast"
        raise NetworkDownError(f"{cause} (add one, or give --interface)") from None


def _resolve(choice: str | None) -> tuple[str | None, IPAddress | str | None]:
    """The interface's name, and the address or label if it was chosen by one."""
    try:
        names = dict(socket.if_nameindex())
    except OSError as error:
        cure = "allow AF_NETLINK sockets in this sandbox"
        raise SetupError(f"cannot list interfaces: {error.strerror}; {cure}") from None
    if not choice:
        return None, None
    host, _, zone = choice.partition("%")
    try:
        wanted = ip_address(host)
    except ValueError:
        return _resolve_name(choice, names)
    owned = [(names[a.ifindex], a.ip) for a in netlink.addresses() if a.ifindex in names]
    for name, address in owned:
        if address == wanted and zone in ("", name):
            return name, address
    known = listing([f"{address} ({name})" for name, address in owned]) or "none"
    cure = "give an interface's name to wait for its address"
    raise SetupError(f"no interface has the address {choice}; this host has {known}; {cure}")


def _resolve_name(choice: str, names: dict[int, str]) -> tuple[str, str | None]:
    # Linux: it would drop all from a colon on, and take any label for the interface itself.
    if ":" not in choice:
        # The kernel also knows an interface by its alternative names.
        with suppress(OSError, ValueError):
            return socket.if_indextoname(socket.if_nametoindex(choice)), None
    owned = netlink.addresses(family=socket.AF_INET)
    labels = {
        address.label: names[address.ifindex] for address in owned if address.ifindex in names
    }
    if choice in labels:
        return labels[choice], choice
    known = listing(list(dict.fromkeys([*names.values(), *labels])))
    raise SetupError(f'no interface "{shorten(choice)}"; this host has {known}')


def listing(items: list[str]) -> str:
    more = f" and {len(items) - MAX_LISTED} more" if len(items) > MAX_LISTED else ""
    return ", ".join(items[:MAX_LISTED]) + more


class Interfaces:
    """One Interface for each choice: --interface, and those that a line-up gives its streams."""

    def __init__(self, default: str | None, *, needs_address: bool = False) -> None:
        self._needs_address = needs_address
        self._chosen: dict[str | None, Interface] = {
            None: Interface(default, needs_address=needs_address)
        }

    def of(self, group: Group, choice: str | None) -> Interface:
        if choice not in self._chosen:
            try:
                self._chosen[choice] = Interface(choice, needs_address=self._needs_address)
            except SetupError as error:
                raise SetupError(f"the line-up's interface for {group.address}: {error}") from None
        return self._chosen[choice]
