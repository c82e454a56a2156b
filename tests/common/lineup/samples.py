"""Small line-ups in each format, and strategies for any others."""

from ipaddress import IPv4Address, IPv6Address

from hypothesis import strategies as st

from agent_common.lineup.files import parse_lineup
from agent_common.lineup.names import MAX_NAME, clean_name, escaped
from agent_common.lineup.streams import Stream
from protocol.addresses import format_endpoint
from protocol.errors import SetupError

SAMPLES = {
    "m3u": """#EXTM3U
#EXTINF:-1 tvg-name="news" group-title="News",新闻频道
udp://@239.1.1.1:1234
#EXTINF:-1 group-title="Sport",Sport 1
rtp://192.0.2.1@232.1.1.2:5004
""",
    "xspf": """<?xml version="1.0" encoding="UTF-8"?>
<playlist xmlns="http://xspf.org/ns/0/" xmlns:vlc="http://www.videolan.org/vlc/playlist/ns/0/">
<title>All</title><trackList>
<track><title>新闻频道</title><location>udp://@239.1.1.1:1234</location>
<extension><vlc:id>0</vlc:id></extension></track>
<track><location>rtp://192.0.2.1@232.1.1.2:5004</location><title>Sport 1</title>
<extension><vlc:id>1</vlc:id></extension></track>
</trackList><extension><vlc:node title="News"><vlc:item tid="0"/></vlc:node>
<vlc:node title="Sport"><vlc:item tid="1"/></vlc:node></extension></playlist>
""",
    "plain": """News,#genre#
新闻频道,udp://@239.1.1.1:1234
Sport,#genre#
Sport 1,rtp://192.0.2.1@232.1.1.2:5004
""",
    "sdp": """v=0
s=新闻频道
a=cat:News
c=IN IP4 239.1.1.1/32
m=video 1234 udp 33
v=0
s=Sport 1
a=cat:Sport
m=video 5004 RTP/AVP 33
c=IN IP4 232.1.1.2/32
a=source-filter: incl IN IP4 232.1.1.2 192.0.2.1
""",
    "csv": """name,address,port,source,category
新闻频道,239.1.1.1,1234,,News
Sport 1,232.1.1.2,5004,192.0.2.1,Sport
""",
}
STREAMS = [
    Stream(IPv4Address("239.1.1.1"), 1234, (), "新闻频道", "News"),
    Stream(IPv4Address("232.1.1.2"), 5004, (IPv4Address("192.0.2.1"),), "Sport 1", "Sport"),
]


def read(text):
    return parse_lineup(text.encode())


def place(stream):
    """As `SOURCE,SOURCE@GROUP:PORT`, less what it lacks."""
    group = str(stream.address)
    senders = ",".join(map(str, stream.sources)) + "@" if stream.sources else ""
    return senders + (format_endpoint(group, stream.port) if stream.port else group)


def named(text):
    return [(stream.name, place(stream)) for stream in read(text).streams]


def skipped(text):
    return {entry.line: entry.reason for entry in read(text).skipped}


def url(stream):
    return f"udp://{''.join(f'[{s}]' if s.version == 6 else str(s) for s in stream.sources)}@" + (
        format_endpoint(str(stream.address), stream.port)
    )


def check_any_input(data, encoding=None):
    """Whatever the bytes, the result is a one-line refusal, or sound streams with clean names."""
    try:
        reading = parse_lineup(data, encoding)
    except SetupError as error:
        assert str(error).isprintable()
        return
    assert all(entry.line >= 1 and entry.reason.isprintable() for entry in reading.skipped)
    for stream in reading.streams:
        assert stream.address.is_multicast
        assert stream.port is None or 1 <= stream.port <= 65535
        assert all(s.version == stream.address.version for s in stream.sources)
        assert not any(source.is_multicast for source in stream.sources)
        for text in filter(None, (stream.name, stream.category, stream.interface)):
            assert len(text) <= MAX_NAME
            assert escaped(text) == text


def names(punctuation):
    """Letters of any script at each end, and this punctuation between."""
    letters = st.characters(categories=["Lu", "Ll", "Lo"])
    middle = st.text(letters | st.sampled_from(" 0123456789" + punctuation), max_size=12)
    texts = st.tuples(letters, middle, letters).map("".join)
    return texts.filter(lambda text: clean_name(text) == text and text.lower() not in BLANKS)


BLANKS = {"na", "n/a", "none", "null"}


def _streams(family, groups, senders, names):
    return st.builds(
        Stream,
        st.integers(*groups).map(family),
        st.integers(1, 65535),
        st.lists(st.integers(*senders).map(family), max_size=1).map(tuple),
        names,
        names,
    )


def lineups(names):
    four = _streams(IPv4Address, (224 << 24, (240 << 24) - 1), (1 << 24, 223 << 24), names)
    six = _streams(IPv6Address, (0xFF << 120, (1 << 128) - 1), (1 << 125, 1 << 126), names)
    return st.lists(four | six, min_size=1, max_size=6)
