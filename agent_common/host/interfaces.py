"""What `--interface` means, now and as the network changes.

A name or address that the host does not have at the start is a typo, and is refused. All else
can mend itself and is waited for: a link that is down or has no address, no route, and an
interface that vanishes later.
"""

import logging
import socket
import sys
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple

from agent_common.host import netlink
from agent_common.host.netlink import IPAddress
from agent_common.text import shorten
from protocol.addresses import Group
from protocol.errors import SetupError

MAX_LISTED = 16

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


class Interface:
    """The operator's choice: a name, an address, or None to go by the route to each group.

    An address also picks the sender among an interface's several. If it goes away, the interface
    that had it is still followed.
    """

    def __init__(self, choice: str | None, *, needs_address: bool = False) -> None:
        if not sys.platform.startswith("linux"):
            raise SetupError(f"live counting needs Linux, not {sys.platform}; use a Linux host")
        self.name, self._address = _resolve(choice)
        self._needs_address = needs_address
        self._reports: dict[Group, str] = {}

    def locate(self, group: Group) -> Link:
        """Where the group is reached now. Raises NetworkDownError."""
        name = self.name or _name_by_route(group)
        try:
            index = socket.if_nametoindex(name)
            if not netlink.is_up(index):
                raise NetworkDownError(f"interface {name} exists but is down")
            address = self._sender(index, group)
        except OSError:
            raise NetworkDownError(f"interface {name} has gone away") from None
        if self._needs_address and not address:
            version = group.address.version
            raise NetworkDownError(f"interface {name} exists but has no IPv{version} address")
        return Link(name, index, str(address) if address else None)

    def follow(self, group: Group) -> Link | None:
        """As `locate`, to call every second or so: None while down, and each change logged once."""
        try:
            link = self.locate(group)
        except NetworkDownError as error:
            self._report(group, logging.WARNING, f"{error}; waiting for the network")
            return None
        how = "" if self.name else ", chosen by route; --interface picks another"
        using = f"using interface {link.name} ({link.address or 'no address'}){how}"
        self._report(group, logging.INFO, using)
        return link

    def _sender(self, index: int, group: Group) -> IPAddress | None:
        version = group.address.version
        own = [a for _, a, ready in netlink.addresses(index) if ready and a.version == version]
        if self._address in own:
            return self._address
        # Linux: on `lo` the kernel picks no sender, or borrows another interface's address.
        with suppress(OSError):
            if len(own) > 1 and (preferred := netlink.route(group.address, index)[1]) in own:
                return preferred
        return own[0] if own else None

    def _report(self, group: Group, level: int, message: str) -> None:
        # A hundred groups on one interface make one line.
        if message not in self._reports.values():
            log.log(level, "%s", message)
        self._reports[group] = message


def _name_by_route(group: Group) -> str:
    try:
        return socket.if_indextoname(netlink.route(group.address)[0])
    except OSError:
        cause = f"no route for IPv{group.address.version} multicast"
        raise NetworkDownError(f"{cause} (add one, or give --interface)") from None


def _resolve(choice: str | None) -> tuple[str | None, IPAddress | None]:
    """The interface's name, and the address if it was chosen by one."""
    try:
        names = dict(socket.if_nameindex())
        owned = [(names[i], address) for i, address, _ in netlink.addresses() if i in names]
    except OSError as error:
        cure = "allow AF_NETLINK sockets in this sandbox"
        raise SetupError(f"cannot list interfaces: {error.strerror}; {cure}") from None
    if not choice:
        return None, None
    host, _, zone = choice.partition("%")
    try:
        wanted = ip_address(host)
    except ValueError:
        # The kernel also knows an interface by its alternative names.
        with suppress(OSError, ValueError):
            return socket.if_indextoname(socket.if_nametoindex(choice)), None
        known = listing(list(names.values()))
        raise SetupError(f'no interface "{shorten(choice)}"; this host has {known}') from None
    for name, address in owned:
        if address == wanted and zone in ("", name):
            return name, address
    known = listing([f"{address} ({name})" for name, address in owned]) or "none"
    cure = "give an interface's name to wait for its address"
    raise SetupError(f"no interface has the address {choice}; this host has {known}; {cure}")


def listing(items: list[str]) -> str:
    more = f" and {len(items) - MAX_LISTED} more" if len(items) > MAX_LISTED else ""
    return ", ".join(items[:MAX_LISTED]) + more
