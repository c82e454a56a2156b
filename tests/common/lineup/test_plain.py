import pytest
from hypothesis import given

from tests.common.lineup.samples import lineups, named, names, read, skipped, url


@given(lineups(names(",;'@<&[]")))
def test_what_is_written_is_read(streams):
    text = "".join(f"{s.category},#genre#\n{s.name},{url(s)}\n" for s in streams)
    assert read(text).streams == streams


@pytest.mark.parametrize(
    "line",
    [
        " News 1 ,, udp://239.1.1.1:1234 ,",
        "News 1，udp://239.1.1.1:1234",
        "News 1\tudp://239.1.1.1:1234",
        '"News 1";"udp://239.1.1.1:1234"',
        "News 1,udp://239.1.1.1:1234,1,2,101",
        "News 1,http://your relay:port/udp/239.1.1.1:1234$HD",
        "News 1,{{your relay}}/udp/239.1.1.1:1234",
        "News 1,239.1.1.1,1234",
        "udp://239.1.1.1:1234,News 1",
        "239.1.1.1:1234 News 1",
        "239.1.1.1:1234  # News 1",
    ],
)
def test_ways_to_write_a_line(line):
    assert named(line) == [("News 1", "239.1.1.1:1234")]


def test_a_heading_in_swapped_columns_under_a_title():
    text = "Export,\n#genre#,News\nudp://239.1.1.1:1,One"
    assert [(s.name, s.category) for s in read(text).streams] == [("One", "News")]
    assert not skipped(text)


def test_alternatives_comments_and_bad_lines():
    text = """Multicast channels, by name
#1 Hits,http://tv.example/1.m3u8#udp://239.1.1.1:1$a#rtp://239.1.1.2:2
#Off,udp://239.1.1.3:1
Empty,
ff15::1"""
    hits = [("#1 Hits", "239.1.1.1:1"), ("#1 Hits", "239.1.1.2:2")]
    assert named(text) == [*hits, (None, "ff15::1")]
    assert list(skipped(text)) == [2, 4]
