import lzma
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from headcount.lab.traces import Columns, load_audience, text
from protocol.errors import SetupError

INF = np.inf
START = datetime(2024, 1, 31, 23, 59, tzinfo=UTC)
LOG = "join,leave\n0,90.5\n30.25,\n60,1200\n"
STAYS = [(0, 90.5), (30.25, INF), (60, 1200)]
COUNTS = "time,members\n0,900\n60,1500\n120,1200\n"
SAMPLES = [(0, 900), (60, 1500), (120, 1200)]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "trace.csv"

    def load(content, lifetime=None, duration=None, **columns):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_audience(path, Columns(**columns), lifetime, duration, np.random.default_rng(1))

    return load


def stays(loaded):
    return list(zip(loaded[0].joins, loaded[0].leaves, strict=True))


def is_the_curve(loaded):
    audience, _ = loaded
    sizes = audience.size_at([0, 30, 60, 90, 120]).tolist()
    return sizes == [900, 1200, 1500, 1350, 1200] and audience.duration == pytest.approx(120)


def dated(spell, header="time;members", start=START):
    """The usual curve, with each time spelt by a function or a format."""
    spell = spell if callable(spell) else lambda moment, form=spell: moment.strftime(form)
    return "\n".join([header, *(f"{spell(start + timedelta(seconds=t))};{n}" for t, n in SAMPLES)])


@pytest.mark.parametrize(
    "content",
    [
        LOG,
        LOG.replace("\n", "\r"),
        LOG.replace(",", "\t").encode("utf-16"),
        LOG.encode("utf-16-le"),
        LOG.encode("utf-32"),
        LOG.replace(",", "|"),
        LOG.replace(",", ";").replace(".", ","),
        "\ufeffsep=;\r\n" + LOG.replace(",", ";"),
        ("Zuschauer in Köln, März\n\n" + LOG).encode("cp1252"),
        ("視聴者\n" + LOG).encode("shift_jis"),
        "Start and end of each session\nExported,2024-01-31\n,\n" + LOG + ",\n,\n",
        "Start,2024-01-31,End,2024-02-01\n" + LOG,
        "# join leave\n0   90.5\n30.25\n60  1200\n",
        'join,leave\n0,"90,5"\n"30,25",\n60,1200\n',
        "leave,join\n1200,60\nNULL,30.25\n90.5,0\n",
        "join,leave\ns,s\n100,190.5\n130.25,inf\n160,1300\n",
        "join_ms,leave_ms\n0,90500\n30250,\n60000,1200000\n",
        "join;leave\n0;90,5\n30,25;\n60;1.200,0\n",
        'id, "Joined At", leftAt, note\n7,0,90.5,"a, b"\n8,30.25,,"two\nlines"\n9,60,1200,\n',
        "user,start,end,start_id,end_id\na,0,90.5,1,2\nb,30.25,,3,4\nc,60,1200,5,6\nTotal,90,1290",
        "join,leave\n1706745540,1706745630.5\n1706745570.25,\n1706745600,1706746740\n",
        "date,start,end\n2024-01-31,10:00:00,10:01:30.5\n2024-01-31,10:00:30.25,\n"
        "2024-01-31,10:01:00,10:20:00\n",
        "started_at,ended_at,duration\n"
        "2022-02-01 04:00:00.000000+00:00,2022-02-01 05:01:30.5+01:00,90\n"
        "2022-02-01 04:00:30.250000+00:00,9999-12-31 00:00:00Z,\n"
        "2022-02-01T04:01:00Z,2022-02-01 04:20:00 UTC,1140\n",
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(load, content):
    loaded = load(content)
    assert stays(loaded) == STAYS
    assert loaded[0].duration == 1200


@pytest.mark.parametrize(
    "content",
    [
        COUNTS,
        '"time","num_viewers","num_chats"\n999,,4\n120,1200,1\n0,900,\n60,1500,2\n60,1500,2\n',
        'Time (min),Concurrent viewers\n0,900\n1,"1,500"\n2,"1,200"\n',
        "t;n\n0;900\n60;1\u00a0500\n120;1'200\n",
        "t,members\n0s,900\n1m,1.5e3\n2 min,１２００\n",
        "t,members,probability,acks,estimate\n0,900,1,900,\n60,1500,1,1,1\n120,1200,1,1,1\n",
        "time_of_day,members\n100,900\n160,1500\n220,1200\n",
        ",time,feed\n0,0,900\n1,60,1500\n2,120,1200\n",
        "elapsed,listeners\n0:00:00,900\n0:01:00,1500\n0:02:00,1200\n",
        "t,members\n0,900\n60,1500\nt,members\n120,1200\n",
        dated(lambda moment: int(moment.timestamp() * 1e3)),
        dated(lambda moment: int(moment.timestamp()) * 10**6),
        dated(lambda moment: int(moment.timestamp()) * 10**9),
        dated(lambda moment: moment.astimezone(timezone(timedelta(hours=moment.minute % 9)))),
        dated("%Y-%m-%d %H:%M:%S+00"),
        dated("%Y%m%d%H%M%S"),
        dated("%Y/%m/%d %H:%M"),
        dated("%d/%m/%Y %H:%M"),
        dated("%m/%d/%y, %I:%M:%S %p"),
        dated("%d.%m.%y %H:%M:%S"),
        dated("%d/%b/%Y:%H:%M:%S -0700"),
        dated("%b %d, %Y @ %H:%M:%S.000"),
        dated("%a, %d %b %Y %H:%M:%S GMT"),
        dated("%a %b %d %H:%M:%S UTC %Y"),
        dated("%Y-%m-%d %H:%M:%S +0000 UTC"),
        dated("%Y年%m月%d日 %H:%M"),
        dated("%Y-%m-%d;%H:%M", header="Date;Time;Viewers"),
        dated("%d/%m/%Y %H:%M", start=datetime(2024, 2, 1)),
    ],
)
def test_counts_read_the_same_however_they_were_saved(load, content):
    assert is_the_curve(load(content))


@pytest.mark.parametrize(
    "content",
    [
        '\ufeff"Time","headcount_members{group=""239.1.1.1:7400"", job=""a""}"\r\n'
        "1706745540000,900\r\n1706745600000,1500\r\n1706745660000,1200",
        '\ufeffsep=,\r\n"Time","239.1.1.1:7400"\r\n2024-01-31 23:59:00,900\r\n'
        "2024-02-01 00:00:00,1.50 K\r\n2024-02-01 00:00:30,undefined\r\n"
        "2024-02-01 00:01:00,1.200 K",
        '"Time"\t"sum(up)"\n0\t900\n60\t1.5 K\n120\t0.0012 Mil'.encode("utf-16"),
        'Time,up{a="1",b="2"}\n0,900\n60,1500\n120,1200',
        "sep=;\nSeries;Time;Value\nA;0;900\nA;30;null\nA;60;1500\nA;120;1200\n",
        "Time,headcount_members_low,headcount_members\n0,1,900\n60,1,1500\n120,1,1200",
    ],
)
def test_grafana_exports_load_as_they_are(load, content):
    assert is_the_curve(load(content))


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        ("Time,a,b\n0,1,900\n60,1,1500\n120,1,1200", r"'a' \(2\), 'b' \(3\)", {"count": "b"}),
        ("0,900\n60,1500\n120,1200", "no header", {"time": "1", "count": "2"}),
        ("x,y\n0,900\n60,1500\n120,1200", "--time-column", {"time": "X", "count": "2"}),
        ("t;n\n0;900\n60;1.500\n120;1.200", "--decimal-mark", {"decimal_mark": ","}),
        ("t,n\n00:00,900\n01:00,1500\n02:00,1200", "--time-unit m", {"time_unit": "m"}),
        (
            dated("%d/%m/%Y %H:%M", start=datetime(2024, 2, 1, 23, 59)),
            "'01/02/2024 23:59'.*--date-order",
            {"date_order": "dmy"},
        ),
        (
            dated(lambda moment: moment.timestamp() / 86_400 + 25_569),
            "spreadsheet's date",
            {"time_unit": "d"},
        ),
        (
            "Series;Time;Value\nA;0;900\nA;60;1500\nA;120;1200\nB;0;1\nB;60;1\nB;120;1",
            "lines 2, 5 .*--where 'Series=VALUE'",
            {"where": "Series=A"},
        ),
        (
            "t,users,join,leave\n0,900,1,2\n60,1500,3,4\n120,1200,5,6",
            "a log or a series",
            {"count": "users"},
        ),
        (
            "время,зрители,чат\n0,900,1\n60,1500,1\n120,1200,1".encode("cp1251"),
            "cannot tell",
            {"encoding": "cp1251", "time": "время", "count": "зрители"},
        ),
    ],
)
def test_an_ambiguity_is_named_and_a_flag_settles_it(load, content, message, flags):
    with pytest.raises(SetupError, match=message):
        load(content)
    assert is_the_curve(load(content, **flags))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("join,leave\n", "no table"),
        (lzma.compress(LOG.encode()), "unpack"),
        (b"PK\x03\x04\x14\0", "save the table in it as CSV"),
        ('{"status": "success"}', "JSON"),
        ("t,members\n5,10\n", "--duration"),
        ("t,members\n0,\n1,\n", "no row is left"),
        ("t,members\n0,1\n1,2e7\n", "10,000,000"),
        ("t,members\n0,1\n1,1\n2,1\n3,1\n4,1\n1706745540,2\n", "ten years"),
        ("time,page,user_id\n0,home,7\n5,news,7\n", "no count column"),
        ("join,leave\n0,5,90,5\n30,25,60,5\n", "more cells than the header"),
        ("join,leave\n9,1\n8,2\n0,3\n", "a leave before the join"),
        ('join,leave,note\n0,9,"oops\n1,9,a\n2,9,b\n', "line 2 opens a quote"),
        ("join,leave\n2024-01-31 10:00+02:00,2024-01-31 11:00\n", "time zones"),
        ("time,members\n23:59:00,1\n00:01:00,2\n", "cross midnight"),
        ("time,members\n31/01/2024,1\n01/30/2024,2\n", "--date-order"),
        ("join;leave\n1.500;2.250\n", "--decimal-mark"),
        ("join_s,leave_ms\n1,2000\n", "differ in unit"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(load, content, message):
    with pytest.raises(SetupError, match=message) as refusal:
        load(content)
    assert str(refusal.value).startswith("trace ")
    assert "\n" not in str(refusal.value)


def test_skipped_rows_are_reported_by_line_and_cause(load):
    loaded = load("Title\n\n" + LOG + "\n,5\n\x1b[2J,5\n7,6\n")
    assert stays(loaded) == STAYS
    assert loaded[1] == [
        "read 3 rows over 0:20:00: join from 'join', leave from 'leave'; "
        "the table starts at line 3",
        "skipped 1 row with no join time (line 8)",
        r"skipped 1 row with an unreadable join time, such as '\x1b[2j' (line 9)",
        "skipped 1 row with a leave before the join, such as '6' (line 10)",
        "1 row with no leave time: still there at the end",
    ]


def test_notes_stay_short_however_many_rows_are_skipped(load):
    _, notes = load(COUNTS + "7,\n" * 5000)
    assert notes[1:] == ["skipped 5,000 rows with no count (lines 5, 6, 7, 8, 9, ...)"]


@given(st.permutations(["0,50", "10,50", "10,20", "20,20", "20,80", "30,80"]))
def test_two_counts_at_one_time_are_a_step_in_any_row_order(load, rows):
    audience, _ = load("\n".join(["t,members", *rows]))
    assert audience.size_at([0, 9, 11, 19, 21]).tolist() == [50, 50, 20, 20, 80]


def test_a_lifetime_adds_churn_and_a_duration_extends_the_last_count(load):
    audience, notes = load(COUNTS, lifetime=60, duration=300)
    assert audience.size_at([30, 299]).tolist() == [1200, 1200]
    assert np.isfinite(audience.leaves).sum() == pytest.approx(1230 * 300 / 60, rel=0.05)
    assert "outlasts" in notes[-1]


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**12)
    with pytest.raises(SetupError, match="200 MB"):
        load_audience(path, Columns(), None, None, np.random.default_rng())


def test_too_many_lines_are_refused(load):
    with pytest.raises(SetupError, match="5,000,000 lines"):
        load("\n" * (text.MAX_LINES + 1))


CELLS = st.sampled_from(
    [
        *("", "0", "7", "-1", "1.234", "1,5", "1e400", "1e29", "2 K", "nan", '"', "²", "x"),
        *("1706745540", "2024-01-31", "0001-01-01T00:00+01:00", "1/2/3", "13/01/24 25:00"),
        *("12:30", "1:00:00"),
    ]
)


@given(
    st.sampled_from(["join,leave", "t,members", "date,time,n", "Time;a", ""]),
    st.lists(st.lists(CELLS | st.text(max_size=4), max_size=3), max_size=5),
)
def test_any_table_gives_a_sound_audience_or_a_refusal(load, header, rows):
    separator = ";" if ";" in header else ","
    try:
        audience, _ = load("\n".join([header, *map(separator.join, rows)]), duration=10)
    except SetupError:
        return
    assert np.isfinite(audience.joins).all()
    assert (audience.joins <= audience.leaves).all()
