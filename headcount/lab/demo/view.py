"""The demo on a terminal: a live chart, or a line a second where output is not a screen."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from source_agent.core.snapshot import Snapshot

MAX_CHART_ROWS = 20
MAX_CHART_COLUMNS = 120
LINES_BESIDE_CHART = 14
HEADINGS = ("time", "truth", "estimate", "95% interval", "p", "ACKs/s")
WIDTHS = (6, 7, 10, 14, 9, 8)
TRUTH, ESTIMATE, BAND = "yellow", "bold cyan", "blue"


class Round(NamedTuple):
    time: float
    """Seconds into the demo."""
    truth: int
    snapshot: Snapshot
    caption: str

    def cells(self) -> tuple[str, ...]:
        """The figures under HEADINGS."""
        members = self.snapshot.members
        return (
            f"{self.time:.0f} s",
            str(self.truth),
            f"{members.estimate:.0f}" if members else "probing",
            f"{members.low:.0f} to {members.high:.0f}" if members else "-",
            f"{self.snapshot.probability:.3g}",
            f"{self.snapshot.round_acks / self.snapshot.interval:.0f}",
        )


class PlainView:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._next_second = 1
        self._caption = ""
        self._print(HEADINGS)

    def show(self, latest: Round) -> None:
        if latest.time >= self._next_second:
            self._print(latest.cells(), latest.caption if latest.caption != self._caption else "")
            self._next_second, self._caption = int(latest.time) + 1, latest.caption

    def close(self) -> None:
        pass

    def _print(self, cells: Sequence[str], note: str = "") -> None:
        line = "".join(cell.rjust(width) for cell, width in zip(cells, WIDTHS, strict=True))
        self._console.out(f"{line}  {note}".rstrip())


class LiveView:
    """The chart's time axis spans the whole demo, so it also shows how much is left."""

    def __init__(self, console: Console, duration: float, sizes: tuple[float, float]) -> None:
        self._console = console
        self._duration = duration
        self._bottom, self._top = sizes
        self._rounds: dict[int, Round] = {}
        self._glyphs = tuple("-o:|" if console.options.ascii_only else "─●░│")
        self._live = Live(console=console, auto_refresh=False)
        self._live.start()

    def show(self, latest: Round) -> None:
        self._rounds[int(latest.time / self._duration * MAX_CHART_COLUMNS)] = latest
        caption = Text(f"{latest.caption}. {self._breakdown(latest.snapshot)}", no_wrap=True)
        self._live.update(Group(*self._chart(), "", self._figures(latest), caption), refresh=True)

    def close(self) -> None:
        self._live.stop()

    def _chart(self) -> Iterator[Text]:
        truth, estimate, band, axis = self._glyphs
        height = max(4, min(MAX_CHART_ROWS, self._console.height - LINES_BESIDE_CHART + 2))
        width = max(10, min(MAX_CHART_COLUMNS, self._console.width - 7))
        step = (self._top - self._bottom) / (height - 1)

        def row_of(size: float) -> int:
            return max(0, min(height - 1, round((self._top - size) / step)))

        grid = [[(" ", "")] * width for _ in range(height)]
        for column, shown in enumerate(self._spread(width)):
            if members := shown.snapshot.members:
                for row in range(row_of(members.high), row_of(members.low) + 1):
                    grid[row][column] = band, BAND
            grid[row_of(shown.truth)][column] = truth, TRUTH
            if members:
                grid[row_of(members.estimate)][column] = estimate, ESTIMATE
        for row, cells in enumerate(grid):
            scale = f"{self._top - row * step:.0f}" if (height - 1 - row) % 2 == 0 else ""
            yield Text.assemble((f"{scale:>4} {axis}", "dim"), *cells, no_wrap=True)
        legend = (f"{truth} truth", TRUTH), (f"{estimate} estimate", ESTIMATE)
        parts = (*(Text(*part) for part in legend), Text(f"{band} 95% interval", BAND))
        yield Text(" " * 6) + Text("   ").join(parts)

    def _spread(self, width: int) -> Iterator[Round]:
        """The round to draw in each column so far: the first that ended at or after its time."""
        waiting = deque(self._rounds.values())
        for column in range(width):
            while waiting and waiting[0].time < column / width * self._duration:
                waiting.popleft()
            if waiting:
                yield waiting[0]

    def _figures(self, latest: Round) -> RenderableType:
        table = Table(box=None, header_style="dim", padding=0)
        styles = "", TRUTH, ESTIMATE, "", "", ""
        for heading, width, style in zip(HEADINGS, WIDTHS, styles, strict=True):
            table.add_column(heading, justify="right", width=width, style=style)
        table.add_row(*latest.cells())
        return table

    @staticmethod
    def _breakdown(snapshot: Snapshot) -> str:
        by_size = sorted(snapshot.labels.items(), key=lambda label: -label[1])
        parts = [f"{label} {size:.0f}" for label, size in by_size]
        if snapshot.degraded is not None:
            parts.append(f"{snapshot.degraded:.0%} degraded")
        return ", ".join(parts)


class Score:
    """The estimate's error over the rounds that had one."""

    def __init__(self) -> None:
        self._rounds = self._covered = self._acks = 0
        self._squares = self._truths = self._seconds = 0.0

    def add(self, latest: Round) -> None:
        if members := latest.snapshot.members:
            self._rounds += 1
            self._covered += round(members.low) <= latest.truth <= round(members.high)
            self._squares += (members.estimate - latest.truth) ** 2
            self._truths += latest.truth
            self._acks += latest.snapshot.round_acks
            self._seconds += latest.snapshot.interval

    def __str__(self) -> str:
        if not self._truths:
            return "The demo ended before the first estimate; give it --duration 20 or more."
        error, size = math.sqrt(self._squares / self._rounds), self._truths / self._rounds
        return (
            f"Error: {error:.1f} members RMS, {error / size:.1%} of a mean audience of {size:.0f},"
            f" for {self._acks / self._seconds:.0f} ACKs/s.\n"
            f"The 95% interval held the truth in {self._covered} of {self._rounds} rounds."
        )
