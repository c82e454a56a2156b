"""`headcount source --history`, `report` and `events`, as processes."""

import csv
import json
import os
import signal
import time
from contextlib import ExitStack
from random import Random

import pytest

from agent_common.lineup import Channel
from source_agent.history.events import events
from source_agent.history.file import check
from source_agent.history.report import report
from tests.source.core.channels import groups
from tests.source.history.filling import fill
from tests.support import (
    HEADCOUNT,
    Process,
    fetch_json,
    fresh_group,
    refusal,
    run,
    start_source,
    wait_for,
    wait_for_metric,
)

QUICK = "--interval", "250ms", "--probability", 1


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.db"


@pytest.fixture
def filled(path):
    names = "Новости", "中央一台", "\x1b[2JSport", None, "Shopping"
    fill(path, map(Channel, groups(5), names), time.time(), days=3, minutes=5)
    return path


def test_the_table_says_what_was_counted_unwatched_and_at_least(filled):
    table = run("report", "--history", filled).stdout
    rows = table.splitlines()
    assert rows[1].startswith("Новости") and rows[6].startswith("Total")
    assert rows[5].split()[:5] == ["Shopping", "239.1.0.4", "-", "0+", "0.0+"]
    assert "of which 95.8% was counted" in table
    assert "Unwatched while counted: 1 of 5" in table and '"at least"' in table
    assert "\x1b" not in table


def test_a_little_of_a_span_is_not_none_of_it(filled):
    assert "of which <0.1% was" in run("report", "--history", filled, "--from", "3500d").stdout
    before = "--from", "20d", "--to", "10d"
    assert "of which 0% was" in run("report", "--history", filled, *before).stdout


def test_episodes_as_a_table_and_for_a_spreadsheet(filled):
    variables = {"HEADCOUNT_HISTORY": str(filled)}
    rows = run("events", "--member", "ROOM-214", "--from", "12h", env=variables).stdout.splitlines()
    assert len(rows) == 3 and "20 s  silent" in rows[1] and "(lasts)" in rows[2]
    text = run("events", "--history", filled, "--format", "csv").stdout
    first, *_ = csv.DictReader(text.removeprefix("\ufeff").splitlines())
    assert (first["kind"], first["seconds"]) == ("not_counted", "10800")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("report", "--history", "absent.db"), "cannot open history file absent.db"),
        (("events", "--history", "a", "--url", "b"), "give only one"),
        (("source", "--group", "239.1.2.3", "--keep", "9d", "--check-config"), "add --history"),
        (("source", "--history", "a", "--keep", "400", "--check-config"), "from 1h to 3650d"),
    ],
)
def test_mistakes_are_refused(arguments, words, tmp_path):
    assert words in refusal(*arguments, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_running_source_gives_what_its_file_does(filled):
    asked = "--to", "yesterday 23:00", "--format", "json"
    with start_source("--group", fresh_group(), "--history", filled, *QUICK) as source:
        for question in ("report", "--by", "hour"), ("events", "--member", "room-214"):
            places = ("--url", source.url), ("--history", filled)
            served, read = (json.loads(run(*question, *asked, *it).stdout) for it in places)
            assert served == read
        assert "no channel 'nope'" in refusal("report", "--url", source.url, "--group", "nope")
        with start_source("--group", fresh_group(), "--history", filled) as second:
            second.wait_for_output("in use by another source")
    with start_source("--group", fresh_group()) as source:
        assert "--history" in refusal("events", "--url", source.url)


@pytest.mark.slow
@pytest.mark.needs("setpriv")
def test_a_read_only_file_stops_no_counting_and_is_written_once_it_can_be(filled):
    filled.chmod(0o444)
    before = filled.read_bytes()
    # Root would write to it all the same.
    prefix = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    group = fresh_group()
    with start_source("--group", group, "--history", filled, *QUICK, prefix=prefix) as source:
        source.wait_for_output("counting goes on, but no history is kept.*permissions")
        wait_for_metric(source.url, "headcount_members", 0)
        assert filled.read_bytes() == before
        filled.chmod(0o644)
        source.wait_for_output("is being written again")
        assert group in {row["group"] for row in fetch_json(f"{source.url}/api/v1/report")["rows"]}


WRITING = """
import sys
from pathlib import Path
from tests.source.history.premises import Site
site = Site(Path(sys.argv[1]))
site.offset += 86400 * int(sys.argv[2])
site.player("a")
while True:
    site.run(60)
    print(site.now + site.offset, flush=True)
"""


@pytest.mark.slow
def test_a_kill_at_any_moment_loses_under_a_minute(path):
    """In virtual time, the writing never pauses for long."""
    rng = Random(1)
    for day in range(5):
        with Process(path, day, program=[HEADCOUNT[0], "-c", WRITING]) as writing:
            writing.wait_for_output(r"\d{10}")
            time.sleep(rng.uniform(0, 0.3))
            writing.stop(signal.SIGKILL)
            reached = float(writing.output.split()[-1])
        check(path, whole=True)
        assert report(path, reached - 30, reached, reached + 3600).total.mean == 1


@pytest.mark.slow
def test_viewer_hours_hold_across_a_kill_and_a_restart(path):
    group = fresh_group()
    arguments = "--group", group, "--history", path, "--roster", *QUICK

    def counted():
        return report(path, None, None, time.time())

    def run_for(seconds):
        wanted = time.time() + seconds
        wait_for(lambda: counted().total.peak and wanted < counted().end < time.time() - 0.1)

    with ExitStack() as stack:
        (status := path.with_name("status")).touch()
        for name, *more in ("room-1",), ("room-2",), ("room-214", "--status-file", status):
            listening = "receiver", "--group", group, "--interface", "lo", "--name", name
            stack.enter_context(Process(*listening, *more)).wait_for_output("answering polls")
        with start_source(*arguments) as source:
            wait_for_metric(source.url, "headcount_members", 3)
            run_for(15)
            source.stop(signal.SIGKILL)
            killed = time.time()
        with start_source(*arguments) as source:
            wait_for_metric(source.url, "headcount_members", 3)
            back = time.time()
            run_for(15)
            assert source.stop() == 0

    found, episodes = counted(), events(path, None, None, time.time()).events
    gaps = [it for it in episodes if it.kind == "not_counted"]
    assert any(killed - 6 < it.start <= killed + 0.1 < it.end < back + 2 for it in gaps)
    seconds = found.end - found.start - sum(it.end - it.start for it in gaps)
    print(f"{found.total.viewer_hours * 3600 / (3 * seconds) - 1:+.2%} in {seconds:.0f} s")
    assert found.total.viewer_hours * 3600 == pytest.approx(3 * seconds, rel=0.03)
    assert found.total.coverage == pytest.approx(seconds / (found.end - found.start), abs=0.02)
    (degraded,) = (it for it in episodes if it.member)
    assert (degraded.member, degraded.end) == ("room-214", None)
    assert degraded.start < killed - 10
