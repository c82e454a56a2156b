"""XSPF, with the folders that VLC adds as categories. No entity is ever expanded."""

import re
from dataclasses import dataclass, field

from agent_common.lineup.names import quoted
from agent_common.lineup.streams import Reading, check_entries
from agent_common.lineup.urls import parse_location
from protocol.errors import SetupError

MAX_DEPTH = 64

_START = re.compile(r"^[^\S\n]*+(?=<(?:\?xml|!--|!doctype|html|(?:\w++:)?playlist\b))", re.I | re.M)
# Playlists that a script wrote often leave the & of a name or a query bare.
_BARE_AMPERSAND = re.compile(
    r"(<!\[CDATA\[.*?(?:\]\]>|\Z))|&(?!(?:amp|lt|gt|quot|apos|#[0-9]++|#x[0-9a-fA-F]++);)", re.S
)


@dataclass
class _Track:
    line: int
    locations: list[tuple[int, str]] = field(default_factory=list)
    title: str | None = None
    id: str | None = None


def is_xml(text: str) -> bool:
    """Whether markup starts the text, or follows a title."""
    if start := _START.search(text):
        above = text[: start.start()]
        return above.lstrip().startswith("<") or not ("://" in above or "#EXT" in above)
    return text.lstrip().startswith("<") and text.rstrip().endswith(">") and "</" in text


def read_xspf(text: str) -> Reading:
    start = found.end() if (found := _START.search(text)) else 0
    if text.lstrip().startswith("<"):
        start = text.index("<")
    document = _Document(lines_above=text.count("\n", 0, start))
    # A copy from a web page is indented with spaces that XML does not take for such.
    markup = text[start:].replace("\xa0", " ")
    document.parse(_BARE_AMPERSAND.sub(lambda found: found[1] or "&amp;", markup))
    reading = Reading()
    for track in document.tracks:
        if not track.locations:
            reading.skip(track.line, "this track has no location")
        for line, url in track.locations:
            with reading.entry(line):
                reading.add(parse_location(url), track.title, document.folders.get(track.id))
    return reading


class _Document:
    """Gathers tracks as the parser meets them, and builds no tree."""

    def __init__(self, lines_above: int) -> None:
        from xml.parsers import expat

        self.tracks: list[_Track] = []
        self.folders: dict[str | None, str] = {}
        self._lines_above = lines_above
        self._open: list[tuple[str, int]] = []
        self._nodes: list[str] = []
        self._text: list[str] = []
        self._parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append

    def parse(self, text: str) -> None:
        from xml.parsers import expat

        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = f"line {error.lineno + self._lines_above}: {expat.ErrorString(error.code)}"
            raise SetupError(f"its XML is broken at {cause}; mend it, or export it again") from None
        except UnicodeEncodeError:
            raise SetupError("it holds half of a character; save it again as UTF-8") from None

    def _doctype(self, name: str, system: str | None, public: str | None, declares: int) -> None:
        if declares:
            raise SetupError("its DOCTYPE may declare entities, which are never read; remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        line = self._parser.CurrentLineNumber + self._lines_above
        if not self._open and tag != "playlist":
            cure = "give an XSPF, M3U, SDP or CSV file"
            raise SetupError(f"it is markup that opens with {quoted(name)}, not a playlist; {cure}")
        if len(self._open) == MAX_DEPTH:
            raise SetupError(f"its XML is nested over {MAX_DEPTH} deep; export it again")
        if self._parent() != "title":  # Markup in a name does not cut it in two.
            self._text.clear()
        self._open.append((tag, line))
        if tag == "track":
            self.tracks.append(_Track(line))
            check_entries(len(self.tracks))
        elif tag == "node":
            self._nodes.append(attributes.get("title", ""))
        elif tag == "item" and self._nodes:
            self.folders.setdefault(attributes.get("tid", "").strip(), self._nodes[-1])

    def _end(self, name: str) -> None:
        tag, line = self._open.pop()
        if self._parent() == "title":
            return
        text = "".join(self._text).strip()
        self._text.clear()
        if tag == "node":
            self._nodes.pop()
        elif tag == "title" and self._parent() == "track":
            self.tracks[-1].title = text
        elif tag == "location" and self._parent() == "track" and text:
            self.tracks[-1].locations.append((line, text))
        elif name.lower() == "vlc:id" and self.tracks:
            self.tracks[-1].id = text

    def _parent(self) -> str | None:
        return self._open[-1][0] if self._open else None
