import json

import pytest

from tests.common.lineup.samples import SAMPLES
from tests.support import run


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "channels"
    path.write_text(SAMPLES["plain"] + "Web,http://tv.example/\n\x1b[2J,239.1.1.1\n", "gbk")
    return path


def test_json(path):
    done = run("lineup", path, "--encoding", "gbk", "--json")
    keys = "name", "category", "address", "port", "sources"
    streams = [
        ("新闻频道", "News", "239.1.1.1", 1234, []),
        ("Sport 1", "Sport", "232.1.1.2", 5004, ["192.0.2.1"]),
        (r"\x1b[2J", "Sport", "239.1.1.1", None, []),
    ]
    assert json.loads(done.stdout) == {
        "streams": [dict(zip(keys, stream, strict=True)) for stream in streams],
        "skipped": [{"line": 5, "reason": "this http URL is not a multicast stream or its relay"}],
    }


@pytest.mark.parametrize(("terminal", "name"), [("utf-8", "新闻频道"), ("latin-1", r"\u65b0")])
def test_text(path, terminal, name):
    done = run("lineup", path, "--encoding", "gbk", env={"PYTHONIOENCODING": terminal})
    assert done.returncode == 0
    assert name in done.stdout
    assert r"\x1b[2J" in done.stdout
    assert "line 5: this http URL" in done.stdout
    assert done.stdout.endswith("3 streams in 2 groups, 1 skipped\n")


def test_a_file_with_no_stream_shows_why_and_fails(path):
    path.write_text("A,udp://10.0.0.1:1\nB,udp://10.0.0.2:1")
    done = run("lineup", path)
    assert done.returncode == 2
    assert "line 2: 10.0.0.2 is not a multicast address" in done.stdout
    assert "has no multicast stream" in done.stderr
