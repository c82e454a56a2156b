"""Questions for the Linux kernel, as `ip link`, `ip address` and `ip route get` ask them.

The standard library can list neither addresses nor routes, and the libraries that can would
double a receiver's memory.
"""

import os
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

IPAddress = IPv4Address | IPv6Address

# From <linux/netlink.h>, <linux/rtnetlink.h>, <linux/if_addr.h> and <linux/if.h>.
NLMSG_ERROR, NLMSG_DONE = 2, 3
NLM_F_REQUEST, NLM_F_DUMP = 0x1, 0x300
RTM_GETLINK, RTM_GETADDR, RTM_GETROUTE = 18, 22, 26
SOL_NETLINK, NETLINK_GET_STRICT_CHK = 270, 12
IFA_ADDRESS, IFA_LOCAL, IFA_LABEL, IFA_F_TENTATIVE = 1, 2, 3, 0x40
RTM_F_FIB_MATCH = 0x2000
RTA_DST, RTA_OIF, RTA_PREFSRC = 1, 4, 7
IFF_LOWER_UP = 0x10000

_HEADER = struct.Struct("=IHH8x")  # length, type, flags
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_LINK = struct.Struct("=4xiI4x")  # index, flags
_ADDRESS = struct.Struct("=BxBxI")  # family, flags, index
_ROUTE = struct.Struct("=BB6xI")  # family, length of the destination's prefix, flags
_INT = struct.Struct("=i")


class Address(NamedTuple):
    ifindex: int
    ip: IPAddress
    ready: bool
    """Whether it can be sent from yet."""
    label: str
    """Such as `eth0:feed`. Only IPv4 has them."""


def family_of(address: IPAddress) -> socket.AddressFamily:
    return socket.AF_INET if address.version == 4 else socket.AF_INET6


def is_up(index: int) -> bool:
    """Whether an interface is switched on and has a carrier."""
    (answer,) = _ask(RTM_GETLINK, _LINK.pack(index, 0))
    return bool(_LINK.unpack_from(answer)[1] & IFF_LOWER_UP)


def addresses(only_index: int = 0, family: int = socket.AF_UNSPEC) -> Iterator[Address]:
    """The host's addresses, or one interface's. They are fetched as they are read."""
    for answer in _ask(RTM_GETADDR, _ADDRESS.pack(family, 0, only_index), dump=True):
        its_family, flags, index = _ADDRESS.unpack_from(answer)
        if its_family in (socket.AF_INET, socket.AF_INET6) and only_index in (0, index):
            found = _attributes(answer[_ADDRESS.size :])
            # On a point-to-point link IFA_ADDRESS is the peer's.
            packed = found.get(IFA_LOCAL) or found[IFA_ADDRESS]
            label = os.fsdecode(found.get(IFA_LABEL, b"").rstrip(b"\0"))
            yield Address(index, ip_address(packed), not flags & IFA_F_TENTATIVE, label)


def route(to: IPAddress, through_index: int = 0) -> tuple[int, IPAddress | None]:
    """The interface and the sender's address that the kernel would pick. Raises OSError."""
    found = _attributes(_ask_route(to, through_index, 0)[_ROUTE.size :])
    sender = ip_address(found[RTA_PREFSRC]) if RTA_PREFSRC in found else None
    return _INT.unpack(found[RTA_OIF])[0], sender


def route_prefix(to: IPAddress) -> int:
    """The prefix length of the route that leads there: 0 for a default route. Raises OSError."""
    return int(_ROUTE.unpack_from(_ask_route(to, 0, RTM_F_FIB_MATCH))[1])


def _ask_route(to: IPAddress, through_index: int, flags: int) -> bytes:
    question = _ROUTE.pack(family_of(to), to.max_prefixlen, flags)
    for kind, value in (RTA_DST, to.packed), (RTA_OIF, _INT.pack(through_index)):
        question += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value
    (answer,) = _ask(RTM_GETROUTE, question)
    return answer


def _ask(kind: int, question: bytes, dump: bool = False) -> Iterator[bytes]:
    flags = NLM_F_REQUEST | (NLM_F_DUMP if dump else 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        if dump:
            # Linux: only then does it keep a dump to the interface named. Before 4.20 it cannot.
            with suppress(OSError):
                kernel.setsockopt(SOL_NETLINK, NETLINK_GET_STRICT_CHK, 1)
        kernel.send(_HEADER.pack(_HEADER.size + len(question), kind, flags) + question)
        while True:
            for answer_kind, answer in _records(kernel.recv(1 << 15), _HEADER):
                if answer_kind == NLMSG_ERROR:
                    code = -_INT.unpack_from(answer)[0]
                    raise OSError(code, os.strerror(code))
                if answer_kind == NLMSG_DONE:
                    return
                yield answer
                if not dump:
                    return


def _attributes(data: bytes) -> dict[int, bytes]:
    return dict(_records(data, _ATTRIBUTE))


def _records(data: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Messages and attributes alike: a length, a type and a body, padded to four bytes."""
    at = 0
    while at < len(data):
        length, kind, *_ = header.unpack_from(data, at)
        yield kind, data[at + header.size : at + length]
        at += (length + 3) & ~3
