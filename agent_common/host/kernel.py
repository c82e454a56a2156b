"""What Linux's /proc says of this host. What cannot be read is unknown."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from agent_common.text import printable


def rp_filter(interface: str) -> int:
    """The mode in force: 0 off, 1 strict, 2 loose. The larger of two settings counts."""
    settings = (read(f"/proc/sys/net/ipv4/conf/{name}/rp_filter") for name in ("all", interface))
    return max(int(setting or 0) for setting in settings)


def rp_filter_drops() -> int:
    """Packets of any kind that the filter has dropped on this host."""
    rows = [row.split() for row in read("/proc/net/netstat").splitlines()]
    for names, values in zip(rows[::2], rows[1::2], strict=False):
        if "IPReversePathFilter" in names:
            return int(values[names.index("IPReversePathFilter")])
    return 0


def holder_of(port: int) -> str | None:
    """A process with a UDP socket on this port, if we may see it."""
    rows = (
        row.split() for name in ("udp", "udp6") for row in read(f"/proc/net/{name}").splitlines()
    )
    sockets = {f"socket:[{row[9]}]" for row in rows if row[1].endswith(f":{port:04X}")}
    for process in processes():
        with suppress(OSError):
            if any(os.readlink(file) in sockets for file in (process / "fd").iterdir()):
                return describe(process)
    return None


def processes() -> Iterator[Path]:
    return (folder for folder in Path("/proc").glob("[0-9]*") if folder.name != str(os.getpid()))


def describe(process: Path) -> str:
    return f"{printable(read(f'{process}/comm').strip())} (process {process.name})"


def read(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
