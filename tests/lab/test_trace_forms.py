"""Events, durations and gzip give the audience of the clean join/leave file."""

import gzip
import io
import tarfile

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from headcount.commands.simulate import command as simulate
from headcount.lab.traces import Columns, load_audience, text
from protocol.errors import SetupError

INF = np.inf
LOG = "join,leave\n0,90.5\n30.25,\n60,1200\n"
STAYS = [(0, 90.5), (30.25, INF), (60, 1200)]
ROWS = [(0, 11, True), (30.25, 12, True), (60, 13, True), (90.5, 11, False), (1200, 13, False)]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "trace.csv"

    def load(content, **columns):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_audience(path, Columns(**columns), None, None, np.random.default_rng(1))

    return load


def stays(loaded):
    return list(zip(loaded[0].joins, loaded[0].leaves, strict=True))


def events(header="timestamp,stb,event", join="Joined", leave="Left", row="{t},{m},{e}"):
    lines = (row.format(t=t, m=m, e=join if joins else leave) for t, m, joins in ROWS)
    return "\n".join([header, *lines, ""])


def lasting(first, last, header="user,start,duration"):
    return f"{header}\n11,0,{first}\n12,30.25,\n13,60,{last}\n"


@pytest.mark.parametrize(
    "content",
    [
        events(),
        events("Event Time,Device ID,Action", "IGMP_JOIN", "igmp leave"),
        events("t,decoder,what", "member_joined", "MemberLeft"),
        events("time,mac,status", "online", "offline"),
        events("time,user,change", "+1", "-1"),
        events("time,user,change", "1", "-1"),
        events("time,user,op", "+", "-"),
        events("event;user;stb;ts", "connect", "disconnect", "{e};anna;box{m};{t}"),
        events("time,stb,event,duration,bitrate", row="{t},{m},{e},5,8000"),
        "Event,Cup final\nUser,anna\n\n" + events(),
        events() + "40,11,Joined\n1300,12,Joined\n1400,11,Left\n1500,12,heartbeat\n",
        events().replace("0,11,Joined", "0,aa:bb:0c,Joined").replace(",11,", ",AA:BB:0C,"),
        lasting(90.5, 1140),
        lasting("90.5 s", "19 min"),
        lasting("1m30.5s", "0h 19m"),
        lasting("0:01:30.5", "0 days 00:19:00"),
        lasting("PT1M30.5S", "P0DT19M"),
        lasting(90500, 1140000, "user,start,duration_ms"),
        lasting("01:30.5", "19:00", "user,Joined At,Watch time (mm:ss)"),
        lasting(90.5, 1140).replace(",", ";").replace(".", ","),
        "date,start,length,status\n2024-01-31,10:00:00,90.5,ended\n"
        "2024-01-31,10:00:30.25,NULL,started\n2024-01-31,10:01:00,1140,ended\n",
        gzip.compress(LOG.encode("utf-16"), mtime=0),
        b"".join(gzip.compress(part.encode(), mtime=0) for part in (events()[:30], events()[30:])),
    ],
)
def test_each_form_gives_the_clean_stays(load, content):
    loaded = load(content)
    assert stays(loaded) == STAYS
    assert loaded[0].duration == 1200


@settings(max_examples=30)
@given(st.data())
def test_any_stays_come_back_from_events_in_any_order_and_from_durations(load, data):
    clean, rows = [("a", 0, 50)], []
    steps = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=4)
    for member, channel in (("x", "a"), ("x", "b"), ("y", "a")):
        leave = 0
        for gap, length in data.draw(steps):
            join, leave = leave + gap, leave + gap + length
            clean.append((channel, join, leave))
            rows += [f"{join},{member},{channel},join", f"{leave},{member},{channel},leave"]
    rows = data.draw(st.permutations([*rows, "0,z,a,join", "50,z,a,leave"]))
    log = "\n".join(["channel,join,leave", *(f"{c},{j},{e}" for c, j, e in clean)])
    lengths = "\n".join(["channel,start,duration", *(f"{c},{j},{e - j}" for c, j, e in clean)])
    for where in (None, "channel=a"):
        expected = stays(load(log, where=where))
        assert stays(load("\n".join(["t,stb,channel,event", *rows]), where=where)) == expected
        assert stays(load(lengths, where=where)) == expected


def test_whatever_does_not_pair_is_reported(load):
    loaded = load(events() + "40,11,Joined\n95,11,Left\n70,14,Left\n75,12,Join failed\n")
    assert stays(loaded) == [(0, 70), *STAYS]
    assert loaded[1][1:] == [
        "a join is 'joined'; a leave is 'left'",
        "skipped 1 row with an unknown event, 'join failed' (line 10); if they are joins or "
        "leaves, name the words with --join-event and --leave-event",
        "skipped 1 row with a join by a member who was there (line 7)",
        "skipped 1 row with a leave by a member who was not there (line 8)",
        "1 row with a leave and no join: there from the start",
        "1 row with a join and no leave: still there at the end",
    ]


def test_a_first_leave_and_join_at_one_time_are_told_by_what_follows(load):
    content = "t,stb,event\n0,a,join\n5,b,join\n5,b,leave\n9,b,leave\n"
    assert stays(load(content)) == [(0, 5), (0, INF), (5, 9)]


def test_a_leave_that_names_no_channel_ends_the_stay_on_any(load):
    content = "t,stb,event,channel\n0,a,join,1\n1,b,join,2\n5,a,leave,\n5,a,join,2\n9,b,leave,\n"
    loaded = load(content)
    assert stays(loaded) == [(0, 5), (1, 9), (5, INF)]
    assert "2 channels were read as one" in loaded[1][-1]
    assert stays(load(content, where="channel=1")) == [(0, 5)]
    assert stays(load(content, where="channel=2")) == [(0, 8), (4, INF)]


def test_a_schedule_with_its_audiences_is_not_taken_for_stays_in_silence(load):
    _, notes = load("start,duration,viewers\n0,60,900\n60,60,1500\n")
    assert "--count-column" in notes[1]


def test_an_end_and_a_duration_give_the_start(load):
    assert stays(load("end,duration\n100,90\n50,20\n")) == [(0, 90), (20, 40)]


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (events(join="0", leave="1"), "--join-event", {"join_event": "0", "leave_event": "1"}),
        (events("t,stb,online", "1", "0"), "--join-event", {"join_event": "1", "leave_event": "0"}),
        (events(leave="Weg"), "no leave among the events 'weg'", {"leave_event": "Weg, Aus"}),
        (events("t,x,state", "up", "down"), "--event-column", {"event": "state"}),
        (events("t,x,y,event", row="{t},{m},a,{e}"), "--member-column", {"member": "x+y"}),
        (events(""), "no header|--time-column", {"time": "1", "member": "2", "event": "3"}),
        (lasting(90.5, 1140, "user,timestamp,duration"), "--join-column", {"join": "timestamp"}),
        (lasting("1:30.5", "19:00"), "--duration-unit m", {"stay_unit": "m"}),
        (lasting(90.5, 1140, "user,start,duration (ticks)"), "the unit", {"stay_unit": "s"}),
        ("start_ms,duration\n0,90.5\n30250,\n60000,1140", "--duration-unit", {"stay_unit": "s"}),
    ],
)
def test_a_doubt_is_named_and_a_flag_settles_it(load, content, message, flags):
    with pytest.raises(SetupError, match=message):
        load(content)
    assert stays(load(content, **flags)) == STAYS


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        ("time,event,members\n0,join,5\n9,leave,4\n", True),
        ("time,stb\n0,5\n9,4\n", True),
        ("time,feed,status\n0,5,online\n9,4,online\n", False),
        ("time,feed,event\n0,5,start\n1,5,\n2,5,\n3,5,\n9,4,end\n", False),
        ("time,viewers,duration\n0,5,60\n9,4,60\n", False),
    ],
)
def test_counts_stay_counts_beside_such_columns(load, content, warned):
    audience, notes = load(content)
    assert audience.size_at([0, 9]).tolist() == [5, 4]
    assert any("--event-column" in note for note in notes) == warned


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        (entry := tarfile.TarInfo("trace.csv")).size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


PACKED = gzip.compress(LOG.encode(), mtime=0)
HUGE = "x" * 140_000
BAD = {
    "cut short": (PACKED[:-12], "truncated"),
    "no trailer": (PACKED[:-4], "truncated"),
    "wrong sum": (PACKED[:-8] + bytes(8), "corrupt"),
    "wrong data": (PACKED[:10] + b"\xff" * 30, "corrupt"),
    "tar": (tarred(LOG.encode()), "tar archive"),
    "huge cell": (f"join,leave,note\n0,5,a\n1,6,{HUGE}\n", "line 3 has a cell over the limit"),
    "huge quoted": (f'join,leave,note\n0,5,"a\n{HUGE}"\n', "line 2 has a cell over the limit"),
    "huge name": (f"{HUGE},join,leave\na,0,5\n", "line 1 has a cell over the limit"),
    "stray quote": ('join,leave,note\n0,5,"a\n' + "1,6,b\n" * 30_000, "line 2 opens a quote"),
    "no member": ("time,event\n0,join\n5,leave\n", "no member column"),
    "row numbers": (
        "t,id,event\n" + "".join(f"{i},{i},{('join', 'leave')[i % 2]}\n" for i in range(40)),
        "another --member-column",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_file_is_refused_with_its_cause(load, case):
    content, message = BAD[case]
    with pytest.raises(SetupError, match=message) as refusal:
        load(content)
    assert len(str(refusal.value)) < 500


def test_the_size_limit_holds_for_what_is_unpacked(load, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    assert stays(load(gzip.compress(LOG.ljust(1000).encode()))) == STAYS
    with pytest.raises(SetupError, match="unpacked, it is over the limit"):
        load(gzip.compress(LOG.ljust(1001).encode()))


CELLS = st.sampled_from(
    ["", "0", "7", "-1", "1,5", "a", "join", "left", "-", "1:30", "1:00:00", "5 min", "p", "1e29"]
)


@given(
    st.sampled_from(["t,stb,event", "t,stb,event,channel", "start,duration", "end,duration"]),
    st.lists(st.lists(CELLS, max_size=4), max_size=6),
    st.sampled_from([None, "2=a"]),
)
def test_any_table_gives_a_sound_audience_or_a_refusal(load, header, rows, where):
    try:
        audience, _ = load("\n".join([header, *map(",".join, rows)]), where=where)
    except SetupError:
        return
    assert np.isfinite(audience.joins).all()
    assert (audience.joins <= audience.leaves).all()


def test_simulate_writes_the_same_file_for_each_form(tmp_path):
    forms = {
        LOG: "",
        events("a,b,c", "1", "0"): "--time-column a --member-column b --event-column c "
        "--join-event 1 --leave-event 0",
        lasting(90500, 1140000, "a,start,c"): "--duration-column c --duration-unit ms",
    }
    written = set()
    for content, flags in forms.items():
        (trace := tmp_path / "trace.gz").write_bytes(gzip.compress(content.encode()))
        out = tmp_path / "out.csv"
        arguments = ["--trace", str(trace), "--out", str(out), "--duration", "100", *flags.split()]
        assert CliRunner().invoke(simulate, arguments, catch_exceptions=False).exit_code == 0
        written.add(out.read_text())
    assert len(written) == 1
