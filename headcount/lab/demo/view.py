"""The demo on a terminal: a live board and chart, or lines where output is not a screen."""

from collections import deque
from collections.abc import Iterator, Mapping

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from headcount.lab.demo.score import ScoredRound
from headcount.lab.demo.script import MATCH, STATIONS, Station

MAX_CHART_ROWS = 16
MAX_CHART_COLUMNS = 120
LINES_BESIDE_CHART = 16
LINE_SECONDS = 2
CELL = 10
TRUTH, ESTIMATE, BAND, TROUBLE = "yellow", "bold cyan", "blue", "bold red"

Board = Mapping[Station, ScoredRound]
"""Each channel's last round."""


def _count(latest: ScoredRound) -> str:
    members = latest.snapshot.members
    return f"{members.estimate:.0f}" if members else "-"


class PlainView:
    def __init__(self, console: Console) -> None:
        self._say = console.out
        self._due = LINE_SECONDS
        self._caption = ""
        self._troubled: set[Station] = set()
        self._say("Each channel's viewers, as counted/true:")
        self._say("  time" + "".join(station.name.rjust(CELL) for station in STATIONS))

    def show(self, board: Board) -> None:
        latest = board[MATCH]
        if latest.act.caption != self._caption:
            self._caption = latest.act.caption
            self._say(f"-- {self._caption}")
        if latest.time < self._due:
            return
        self._due = (int(latest.time) // LINE_SECONDS + 1) * LINE_SECONDS
        cells = (f"{_count(it)}/{it.truth}" if it else "-" for it in map(board.get, STATIONS))
        self._say(f"{latest.time:4.0f} s" + "".join(cell.rjust(CELL) for cell in cells))
        troubled = {station for station, it in board.items() if it.trouble}
        for station in sorted(troubled - self._troubled):
            self._say(f"!! {station.name}: {board[station].trouble}")
        self._troubled = troubled

    def close(self) -> None:
        pass


class LiveView:
    """The chart's time axis spans the whole demo, so it also shows how much is left."""

    def __init__(self, console: Console, duration: float, sizes: tuple[float, float]) -> None:
        self._console = console
        self._duration = duration
        self._bottom, self._top = sizes
        self._rounds: dict[int, ScoredRound] = {}
        self._glyphs = tuple("-o:|" if console.options.ascii_only else "─●░│")
        self._live = Live(console=console, auto_refresh=False)
        self._live.start()

    def show(self, board: Board) -> None:
        latest = board[MATCH]
        self._rounds[int(latest.time / self._duration * MAX_CHART_COLUMNS)] = latest
        caption = Text(f"{latest.time:.0f} s  {latest.act.caption}", "bold", no_wrap=True)
        self._live.update(Group(*self._chart(), "", self._table(board), caption), refresh=True)

    def close(self) -> None:
        self._live.stop()

    def _chart(self) -> Iterator[Text]:
        truth, estimate, band, axis = self._glyphs
        height = max(4, min(MAX_CHART_ROWS, self._console.height - LINES_BESIDE_CHART))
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
        legend = (f"{truth} truth", TRUTH), (f"{estimate} count", ESTIMATE)
        parts = (*(Text(*part) for part in legend), Text(f"{band} 95% interval", BAND))
        yield Text(f"      {MATCH.name}:  ") + Text("   ").join(parts)

    def _spread(self, width: int) -> Iterator[ScoredRound]:
        """The round to draw in each column so far: the first that ended at or after its time."""
        waiting = deque(self._rounds.values())
        for column in range(width):
            while waiting and waiting[0].time < column / width * self._duration:
                waiting.popleft()
            if waiting:
                yield waiting[0]

    @staticmethod
    def _table(board: Board) -> RenderableType:
        table = Table(box=None, header_style="dim", pad_edge=False)
        table.add_column("channel", no_wrap=True)
        styles = {"truth": TRUTH, "count": ESTIMATE, "95% interval": "", "ACKs/s": ""}
        for heading, style in styles.items():
            table.add_column(heading, justify="right", style=style, no_wrap=True)
        table.add_column("trouble", style=TROUBLE, no_wrap=True)
        for it in filter(None, map(board.get, STATIONS)):
            members = it.snapshot.members
            interval = f"{members.low:.0f} to {members.high:.0f}" if members else "-"
            acks = f"{it.snapshot.acks_per_second:.0f}"
            table.add_row(it.station.name, str(it.truth), _count(it), interval, acks, it.trouble)
        return table
