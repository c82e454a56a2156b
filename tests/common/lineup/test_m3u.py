import pytest
from hypothesis import given

from tests.common.lineup.samples import lineups, named, names, read, skipped, url


@given(lineups(names(",;'#@<&[]/:")))
def test_what_is_written_is_read(streams):
    entries = (f'#EXTINF:-1 group-title="{s.category}",{s.name}\n{url(s)}\n' for s in streams)
    assert read("#EXTM3U\n" + "".join(entries)).streams == streams


@pytest.mark.parametrize(
    ("info", "name", "category"),
    [
        ('-1 tvg-logo="http://x/a@2x,b.png" group-title="A, B",News, live', "News, live", "A, B"),
        ('-1,tvg-id="1" group-title="A",News', "News", "A"),
        ('-1 , tvg-id="1", GROUP-TITLE="A" , News ,', "News", "A"),
        ("0 group-title=A cn-id=7,News", "News", "A"),
        ("0 group-title=Local news,News", "News", "Local news"),
        ("-1 group-title='A, B',Tom's", "Tom's", "A, B"),
        ('-1 tvg-name="Spare" group-title="",', "Spare", None),
        ('-1 tvg-name="a group-title="A",News', "News", "A"),
        ('-1 group-title="A" News', "News", "A"),
        ('-1,The "Best", really', 'The "Best", really', None),
        ("-1,E=mc2", "E=mc2", None),
        ("-1,24", "24", None),
        ("-1", None, None),
    ],
)
def test_names_and_attributes(info, name, category):
    (stream,) = read(f"#EXTINF:{info}\n#EXTVLCOPT:x=1\n# off\n\nudp://239.1.1.1:1").streams
    assert (stream.name, stream.category) == (name, category)


def test_a_group_inside_an_entry_is_its_own_and_one_between_entries_lasts():
    entries = ["#EXTINF:0,\n#EXTGRP:A", "#EXTINF:0,", "#EXTGRP:B\n#EXTINF:0,", "#EXTINF:0,"]
    entries += ["#EXTINF:0,\n#EXTTV:C;en;id"]
    streams = read("".join(f"{entry}\nudp://239.1.1.1:1\n" for entry in entries)).streams
    assert [stream.category for stream in streams] == ["A", None, "B", "B", "C"]


def test_a_bad_entry_lends_its_name_to_no_other():
    text = """#EXTINF:-1,Web
http://tv.example/1.m3u8
udp://239.1.1.1:1
#EXTINF:-1,Off
# udp://239.1.1.2:1
#EXTINF:-1,On
udp://239.1.1.3:1
#EXTINF:-1,Cut"""
    assert named(text) == [(None, "239.1.1.1:1"), ("On", "239.1.1.3:1")]
    assert list(skipped(text)) == [2, 4, 8]
