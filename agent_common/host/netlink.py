"""Three questions for the Linux kernel, as `ip link`, `ip address` and `ip route get` ask them.

The standard library can list neither addresses nor routes, and the libraries that can would
double a receiver's memory.
"""

import os
import socket
import struct
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address

IPAddress = IPv4Address | IPv6Address

# From <linux/netlink.h>, <linux/rtnetlink.h>, <linux/if_addr.h> and <linux/if.h>.
NLMSG_ERROR, NLMSG_DONE = 2, 3
NLM_F_REQUEST, NLM_F_DUMP = 0x1, 0x300
RTM_GETLINK, RTM_GETADDR, RTM_GETROUTE = 18, 22, 26
IFA_ADDRESS, IFA_LOCAL, IFA_F_TENTATIVE = 1, 2, 0x40
RTA_DST, RTA_OIF, RTA_PREFSRC = 1, 4, 7
IFF_LOWER_UP = 0x10000

_HEADER = struct.Struct("=IHH8x")  # length, type, flags
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_LINK = struct.Struct("=4xiI4x")  # index, flags
_ADDRESS = struct.Struct("=BxBxI")  # family, flags, index
_ROUTE = struct.Struct("=BB10x")  # family, length of the destination's prefix
_INT = struct.Struct("=i")


def family_of(address: IPAddress) -> socket.AddressFamily:
    return socket.AF_INET if address.version == 4 else socket.AF_INET6


def is_up(index: int) -> bool:
    """Whether an interface is switched on and has a carrier."""
    (answer,) = _ask(RTM_GETLINK, _LINK.pack(index, 0))
    return bool(_LINK.unpack_from(answer)[1] & IFF_LOWER_UP)


def addresses(only_index: int = 0) -> Iterator[tuple[int, IPAddress, bool]]:
    """The host's addresses: interface index, address, and whether it can be sent from yet."""
    for answer in _ask(RTM_GETADDR, _ADDRESS.pack(socket.AF_UNSPEC, 0, 0), dump=True):
        family, flags, index = _ADDRESS.unpack_from(answer)
        if family in (socket.AF_INET, socket.AF_INET6) and only_index in (0, index):
            found = _attributes(answer[_ADDRESS.size :])
            # On a point-to-point link IFA_ADDRESS is the peer's.
            packed = found.get(IFA_LOCAL) or found[IFA_ADDRESS]
            yield index, ip_address(packed), not flags & IFA_F_TENTATIVE


def route(to: IPAddress, through_index: int = 0) -> tuple[int, IPAddress | None]:
    """The interface and the sender's address that the kernel would pick. Raises OSError."""
    question = _ROUTE.pack(family_of(to), to.max_prefixlen)
    for kind, value in (RTA_DST, to.packed), (RTA_OIF, _INT.pack(through_index)):
        question += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value
    (answer,) = _ask(RTM_GETROUTE, question)
    found = _attributes(answer[_ROUTE.size :])
    sender = ip_address(found[RTA_PREFSRC]) if RTA_PREFSRC in found else None
    return _INT.unpack(found[RTA_OIF])[0], sender


def _ask(kind: int, question: bytes, dump: bool = False) -> list[bytes]:
    flags = NLM_F_REQUEST | (NLM_F_DUMP if dump else 0)
    answers: list[bytes] = []
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(_HEADER.pack(_HEADER.size + len(question), kind, flags) + question)
        while dump or not answers:
            for answer_kind, answer in _records(kernel.recv(1 << 15), _HEADER):
                if answer_kind == NLMSG_ERROR:
                    code = -_INT.unpack_from(answer)[0]
                    raise OSError(code, os.strerror(code))
                if answer_kind == NLMSG_DONE:
                    return answers
                answers.append(answer)
    return answers


def _attributes(data: bytes) -> dict[int, bytes]:
    return dict(_records(data, _ATTRIBUTE))


def _records(data: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Messages and attributes alike: a length, a type and a body, padded to four bytes."""
    at = 0
    while at < len(data):
        length, kind, *_ = header.unpack_from(data, at)
        yield kind, data[at + header.size : at + length]
        at += (length + 3) & ~3
