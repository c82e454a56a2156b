"""The commands, library, routes, fields and metrics of every release are still there."""

import json
import re
import subprocess
import sys
from pathlib import Path

from tests.compatibility.records import each_of, releases_with, wait_for_series
from tests.support import (
    PATIENCE,
    Process,
    environment,
    fetch,
    fetch_json,
    run,
    scrape,
    start_source,
)


@releases_with("flags")
def test_commands(release):
    listed = run("--help", env=release.env).stdout.partition("Commands:")[2]
    release.assert_offers(release.record["flags"], re.findall(r"^  (\w+)", listed, re.M))


@each_of("flags", "command")
def test_flags(release, command):
    shown = run(command, "--help", env=release.env)
    assert shown.returncode == 0
    flags = re.findall(r"^  (--[\w-]+)", shown.stdout, re.M)
    release.assert_offers(release.record["flags"][command], flags)


@releases_with("library")
def test_the_library_and_its_loggers(release, address, other):
    program = Path(__file__).with_name("library_user.py")
    command = sys.executable, program, address, other, json.dumps(release.record["library"])
    options = {"env": environment(release.env), "timeout": PATIENCE, "text": True}
    loggers = subprocess.check_output(command, **options).split()
    assert set(loggers) == set(release.record["loggers"])


def json_objects(url, group, env):
    """How to get each object whose fields a record may list."""
    return {
        "status": lambda: fetch_json(f"{url}/api/v1/groups"),
        "group": lambda: fetch_json(f"{url}/api/v1/groups")["groups"][0],
        "history": lambda: fetch_json(f"{url}/api/v1/history?group={group}"),
        "board": lambda: fetch_json(f"{url}/api/v1/board"),
        "board-total": lambda: fetch_json(f"{url}/api/v1/board")["total"],
        "board-row": lambda: fetch_json(f"{url}/api/v1/board")["rows"][0],
        "status-command": lambda: json.loads(run("status", "--json", "--url", url, env=env).stdout),
    }


@releases_with("routes")
def test_routes_fields_and_metrics(release, address):
    record, env = release.record, release.env
    on_lo = "--group", address, "--interface", "lo"
    # Some series appear only once members have come and gone.
    with (
        start_source("--group", address, "--interval", "250ms", env=env) as source,
        Process("receiver", *on_lo, "--label", "a", "--listen", "127.0.0.1:0", env=env) as one,
        Process("swarm", *on_lo, "--members", 15, "--lifetime", "5s", env=env),
    ):
        for agent, url in ("source", source.url), ("receiver", one.url):
            wait_for_series(url, record["metrics"][agent])
            samples = scrape(url).samples
            release.assert_offers(record["metrics"][agent], [it.name for it in samples])
            reasons = {it.labels["reason"] for it in samples if "reason" in it.labels}
            release.assert_offers(record["reasons"][agent], reasons)
            assert all(fetch(url + route) for route in record["routes"][agent])
        objects = json_objects(source.url, f"{address}:7400", env)
        for name, fields in record["fields"].items():
            release.assert_offers(fields, objects[name]())


@each_of("estimators", "estimator")
def test_the_columns_of_a_simulation(release, estimator):
    flags = "--members", 50, "--duration", 20, "--estimator", estimator
    assert run("simulate", *flags, "--out", "out.csv", env=release.env).returncode == 0
    header = Path("out.csv").read_text().splitlines()[0].split(",")
    assert header[: len(release.record["columns"])] == release.record["columns"]
