"""What Linux's /proc says about why a poll might not arrive. What cannot be read is unknown."""

import sys
from pathlib import Path

from protocol.addresses import Group


def rp_filter(interface: str) -> int:
    """The mode in force: 0 off, 1 strict, 2 loose. The larger of two settings counts."""
    settings = (_read(f"/proc/sys/net/ipv4/conf/{name}/rp_filter") for name in ("all", interface))
    return max(int(setting or 0) for setting in settings)


def rp_filter_drops() -> int:
    """Packets of any kind that the filter has dropped on this host."""
    rows = [row.split() for row in _read("/proc/net/netstat").splitlines()]
    for names, values in zip(rows[::2], rows[1::2], strict=False):
        if "IPReversePathFilter" in names:
            return int(values[names.index("IPReversePathFilter")])
    return 0


def subscribed_on(group: Group) -> list[str]:
    """The interfaces on which some program of this host is a member."""
    if group.address.version == 6:
        rows = [row.split() for row in _read("/proc/net/igmp6").splitlines()]
        return [row[1] for row in rows if row[2] == group.address.packed.hex()]
    wanted = f"{int.from_bytes(group.address.packed, sys.byteorder):08X}"
    interface, found = "", []
    for row in _read("/proc/net/igmp").splitlines()[1:]:
        if not row.startswith("\t"):
            interface = row.split()[1].rstrip(":")
        elif row.split()[0] == wanted:
            found.append(interface)
    return found


def _read(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
