"""What to say when another program has one of our ports, or sends to it."""

from agent_common.host import kernel
from protocol.addresses import Group
from protocol.codec import MAGIC

DDS_PORTS = (7400, 7401)
"""Those of domain 0, for discovery and for data."""
_DDS = "a DDS or ROS 2 program"


def who_holds(port: int, also_likely: str = "") -> str:
    """A sentence to follow an error, or nothing if nothing is known."""
    holder = kernel.holder_of(port)
    known = f". It is held by {holder}" if holder else ""
    if port not in DDS_PORTS:
        return known
    cure = "whose domain 0 uses UDP 7400 and 7401; another ROS_DOMAIN_ID moves it"
    return f"{known}. The usual owner is {also_likely}{_DDS}, {cure}"


def is_other_traffic(data: bytes) -> bool:
    return not data.startswith(MAGIC)


def other_traffic(group: Group, data: bytes) -> str:
    """What a datagram on the poll port means, if it is not Headcount's, and the cure."""
    other = Group(group.address, group.port % 65000 + 100)
    if data.startswith(b"RTPS"):
        return f"it is the discovery traffic of {_DDS}; use --group {other} on both sides"
    return (
        f"{group.port} looks like the stream's port, where polls reach the player and corrupt its"
        f" picture or data; on both sides, give the stream's URL, as --group udp://{group}"
    )
