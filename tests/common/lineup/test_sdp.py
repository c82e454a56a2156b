import pytest
from hypothesis import given

from tests.common.lineup.samples import lineups, named, names, read, skipped

SESSION = "v=0\no=- 1 1 IN IP4 192.0.2.9\ns=-\n"


@given(lineups(names(",;'\"#@<&[]/:=")))
def test_what_is_written_is_read(streams):
    text = ""
    for s in streams:
        family = f"IN IP{s.address.version}"
        text += f"v=0\ns={s.name}\na=cat:{s.category}\nm=video {s.port} RTP/AVP 33\n"
        text += f"c={family} {s.address}{'/64' if s.address.version == 4 else ''}\n"
        text += "".join(f"a=source-filter: incl {family} {s.address} {a}\n" for a in s.sources)
    assert read(text).streams == streams


@pytest.mark.parametrize(
    ("body", "places"),
    [
        (
            "c=IN IP4 239.1.1.1/32\nm=audio 10 RTP/AVP\nm=video 20 RTP/AVP\nc=IN IP4 239.1.1.2/32",
            "239.1.1.1:10 239.1.1.2:20",
        ),
        ("c=IN IP4 239.1.1.255/127/2\nm=video 10 RTP/AVP", "239.1.1.255:10 239.1.2.0:10"),
        ("c=IN IP4 239.1.1.1/127/2\nm=video 10/2 RTP/AVP", "239.1.1.1:10 239.1.1.2:12"),
        ("c=IN IP4 239.1.1.1/127\nm=data 10/2 udp", "239.1.1.1:10 239.1.1.1:11"),
        ("m=video 10 RTP/AVP\nc=IN IP6 FF15::101/2", "[ff15::101]:10 [ff15::102]:10"),
        ("m=video 10 udp\nc=IN IP4 239.1.1.1\nc=IN IP4 239.1.1.7", "239.1.1.1:10 239.1.1.7:10"),
        (
            "c=IN IP4 239.1.1.1\nm=video 10 udp\na=source-filter: excl IN IP4 * 10.0.0.1",
            "239.1.1.1:10",
        ),
        (
            "a=source-filter: incl IN * * 10.0.0.1 10.0.0.2\nc=IN IP4 232.1.1.1\nm=video 10 udp\n"
            "m=video 20 udp\na=source-filter:incl IN IP4 232.1.1.1 10.0.0.3",
            "10.0.0.1,10.0.0.2@232.1.1.1:10 10.0.0.3@232.1.1.1:20",
        ),
        (
            "c=IN IP4 232.1.1.1/9/2\na=source-filter: incl IN IP4 232.1.1.2 10.0.0.1\n"
            "m=video 10 udp",
            "232.1.1.1:10 10.0.0.1@232.1.1.2:10",
        ),
        (
            "c=IN IP4 232.1.1.1\na=source-filter: incl IN IP6 * 2001:db8::1\nm=video 10 udp",
            "232.1.1.1:10",
        ),
    ],
)
def test_levels_counts_and_filters(body, places):
    assert named(SESSION + body) == [(None, place) for place in places.split()]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("m=video 0 RTP/AVP\nc=IN IP4 239.1.1.1", "port is 0"),
        ("m=video 10 RTP/AVP", "no c= line"),
        ("m=video 10 RTP/AVP\nc=IN IP4 10.0.0.1", "not a multicast"),
        ("m=video 10 RTP/AVP\nc=IN IP4 239.1.1.1/1/99999", "count of groups"),
        ("m=video 10 RTP/AVP\nc=IN IP4 239.255.255.255/1/2", "run past"),
        ("m=video 65535/2 RTP/AVP\nc=IN IP4 239.1.1.1", "port"),
    ],
)
def test_a_bad_section_leaves_the_others(body, reason):
    text = f"{SESSION}{body}\nm=audio 20 RTP/AVP\nc=IN IP4 239.1.1.9"
    assert named(text) == [(None, "239.1.1.9:20")]
    assert reason in skipped(text)[4]
