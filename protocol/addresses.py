"""Group addresses and listening addresses, as they are typed."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address, ip_address

from protocol.errors import SetupError

POLL_PORT = 7400
ACK_PORT = 7401


@dataclass(frozen=True)
class Group:
    """A stream's multicast address, and the UDP port on which it is polled."""

    address: IPv4Address | IPv6Address
    port: int = POLL_PORT

    @classmethod
    def parse(cls, text: str) -> "Group":
        """Read `239.1.2.3`, `239.1.2.3:7400`, `ff15::1` or `[ff15::1]:7400`."""
        host, port = _split(text.strip())
        if "%" in host:
            raise SetupError(f"group {text!r} names an interface; give that as --interface")
        try:
            address = ip_address(host)
        except ValueError:
            cure = "write it as 239.1.2.3, 239.1.2.3:7400 or [ff15::1]:7400"
            raise SetupError(f"group {text!r} is not an IP address; {cure}") from None
        if not address.is_multicast or getattr(address, "ipv4_mapped", None):
            cure = "give the stream's group, in 224.0.0.0/4 or ff00::/8"
            raise SetupError(f"{address} is not a multicast address; {cure}")
        return cls(address, POLL_PORT if port is None else _port(port, text, least=1))

    @cached_property
    def id(self) -> int:
        """What names the group in messages: the CRC-32 of its address and port."""
        return zlib.crc32(self.address.packed + self.port.to_bytes(2))

    @cached_property
    def endpoint(self) -> tuple[str, int]:
        return str(self.address), self.port

    @property
    def source_specific(self) -> bool:
        """Whether routers forward the group only to those who name its sender (RFC 4607)."""
        packed = self.address.packed
        if self.address.version == 4:
            return packed[0] == 232
        return packed[1] >> 4 == 3 and packed[2:4] == b"\0\0"

    def __hash__(self) -> int:
        # An address's own hash goes through text, and groups are keys on every round's path.
        return self.id

    def __str__(self) -> str:
        return format_endpoint(*self.endpoint)


def parse_endpoint(text: str) -> tuple[str, int]:
    """Read `HOST:PORT` to listen on. No host means every IPv4 address, and port 0 any port."""
    host, port = _split(text.strip())
    if port is None:
        raise SetupError(f"{text!r} is not HOST:PORT; write it as 127.0.0.1:9741 or [::1]:9741")
    return host or "0.0.0.0", _port(port, text, least=0)


def format_endpoint(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _split(text: str) -> tuple[str, str | None]:
    if text.startswith("[") and text.endswith("]"):
        return text[1:-1], None
    if text.startswith("[") and "]:" in text:
        host, _, port = text[1:].partition("]:")
        return host, port
    if text.count(":") == 1:
        host, _, port = text.partition(":")
        return host, port
    return text, None


def _port(port: str, whole: str, least: int) -> int:
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and least <= int(port) <= 65535):
        raise SetupError(f"the port in {whole!r} is not valid; use a number from 1 to 65535")
    return int(port)
