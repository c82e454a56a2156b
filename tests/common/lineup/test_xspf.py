from xml.sax.saxutils import escape, quoteattr

import pytest
from hypothesis import given

from protocol.errors import SetupError
from tests.common.lineup.samples import SAMPLES, lineups, named, names, read, skipped, url


def playlist(title, above=""):
    track = f"<track><title>{title}</title><location>udp://239.1.1.1:1?a=1&b=2</location></track>"
    return f"{above}<playlist><trackList>{track}</trackList></playlist>"


@given(lineups(names(",;'\"#@<>&[]/:")))
def test_what_is_written_is_read(streams):
    tracks = "".join(
        f"<track><location>{url(s)}</location><title>{escape(s.name)}</title>"
        f"<extension><vlc:id>{n}</vlc:id><title>Other</title></extension></track>"
        for n, s in enumerate(streams)
    )
    nodes = "".join(
        f'<vlc:node title={quoteattr(s.category)}><vlc:item tid="{n}"/></vlc:node>'
        for n, s in enumerate(streams)
    )
    folders = f'<extension><vlc:node title="All">{nodes}</vlc:node></extension>'
    assert read(f"<playlist><trackList>{tracks}</trackList>{folders}</playlist>").streams == streams


@pytest.mark.parametrize(
    "title", ["A & E", "A &amp; E", "A &#38; E", "<![CDATA[A & E]]>", "\n A <b>&amp;</b>\n E "]
)
def test_an_ampersand_however_written(title):
    assert named(playlist(title)) == [("A & E", "239.1.1.1:1")]


def test_skipped_tracks_have_their_lines():
    text = "\n\n<playlist>\n<track/>\n<track>\n<location>file:///a</location></track></playlist>"
    assert list(skipped(text)) == [4, 6]


def test_no_entity_is_expanded(tmp_path):
    (outside := tmp_path / "outside.dtd").write_text('<!ENTITY a "expanded">')
    assert named(playlist("&a;", f'<!DOCTYPE playlist SYSTEM "{outside}">'))[0][0] == "&a;"
    with pytest.raises(SetupError, match="entities"):
        read(playlist("&a;", '<!DOCTYPE playlist [<!ENTITY a "expanded">]>'))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SAMPLES["xspf"][:-30], "broken at line 9"),
        ("<!DOCTYPE html>\n<html><body>404</body></html>", "not a playlist"),
        ("<playlist>" + "<a>" * 100, "nested"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(SetupError, match=cause):
        read(text)
