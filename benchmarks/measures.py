"""A figure with its bar, and what the kernel says of a process."""

import math
import re
from pathlib import Path
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    unit: str = ""
    least: float = -math.inf
    most: float = math.inf

    @property
    def missed(self) -> bool:
        return not self.least <= self.value <= self.most

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if abs(self.value) >= 1000 else f"{self.value:.3g}"
        bars = {"at least": self.least, "at most": self.most}
        bar = ", ".join(f"{words} {bar:g}" for words, bar in bars.items() if math.isfinite(bar))
        line = f"  {self.name:<60}{value:>10} {self.unit:<12}{bar}"
        return f"{line}  MISSED" if self.missed else line.rstrip()


def cpu_seconds(pid: int) -> float:
    """Of all its threads. Unlike /proc/PID/stat, this is not rounded to clock ticks."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def megabytes(pid: int, field: str = "VmRSS") -> float:
    """Resident memory, or another line of /proc/PID/status, in millions of bytes."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6
