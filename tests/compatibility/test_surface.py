"""Whatever the first release offered is still there."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.releases import RELEASES
from tests.support import (
    PATIENCE,
    Process,
    environment,
    fetch,
    fetch_json,
    fresh_group,
    run,
    scrape,
    start_source,
    wait_for,
    wait_for_metric,
)


@pytest.mark.parametrize("command", RELEASES["0.1.0"]["flags"])
def test_flags(release, command):
    shown = run(command, "--help", env=release)
    assert shown.returncode == 0
    assert set(RELEASES["0.1.0"]["flags"][command]) <= set(
        re.findall(r"^  (--[\w-]+)", shown.stdout, re.M)
    )


@pytest.mark.parametrize(
    "choice", RELEASES["0.1.0"]["choices"], ids=lambda choice: choice["estimator"][0]
)
@pytest.mark.parametrize("place", ["file", "variables"])
def test_the_sources_keys_and_variables(release, key_file, choice, place):
    with_keys = f"{key_file}, with {RELEASES['0.1.0']['key-file']['ids']}"
    settings = RELEASES["0.1.0"]["settings"] | choice | {"key-file": [str(key_file), with_keys]}
    values = {key: value for key, (value, _) in settings.items()}
    if place == "file":
        file = key_file.with_name("source.toml")
        file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items()))
        values = {"config": file}
    variables = {f"HEADCOUNT_{k.upper().replace('-', '_')}": str(v) for k, v in values.items()}
    result = run("source", env=release | variables | {"HEADCOUNT_CHECK_CONFIG": "1"})
    assert result.returncode == 0, result.stderr
    for key, (_, shown) in settings.items():
        assert re.search(rf"^{key} +{re.escape(shown)} +\((?!default)", result.stdout, re.M), key


def test_the_variables_of_the_receiver_and_of_check(release, key_file):
    group, status = fresh_group(), key_file.with_name("status")
    status.touch()
    variables = release | {
        "HEADCOUNT_GROUP": f"{group},{fresh_group()}",
        "HEADCOUNT_INTERFACE": "lo",
        "HEADCOUNT_SOURCE": "127.0.0.1",
        "HEADCOUNT_KEY_FILE": str(key_file),
        "HEADCOUNT_LABEL": "oslo",
        "HEADCOUNT_STATUS_FILE": str(status),
        "HEADCOUNT_LISTEN": "127.0.0.1:0",
    }
    flags = "--group", group, "--key-file", key_file, "--probability", 1, "--interval", "250ms"
    with start_source(*flags, env=release) as source, Process("receiver", env=variables) as daemon:
        wait_for_metric(source.url, "headcount_label_members", 1, label="oslo")
        wait_for_metric(source.url, "headcount_degraded_ratio", 1)
        assert fetch(f"{daemon.url}/healthz") == "ok\n"
    report = run("check", "--duration", "0.1", env=variables).stdout
    for fact in group, "lo (127.0.0.1)", "source 127.0.0.1", RELEASES["0.1.0"]["key-file"]["ids"]:
        assert fact in report
    passive = variables | {"HEADCOUNT_PASSIVE": "1"}
    assert "passive" in run("check", "--duration", "0.1", env=passive).stdout
    with Process("receiver", env=passive) as daemon:
        daemon.wait_for_output("while an application on this host is subscribed")


def test_the_library_and_its_loggers(release, key_file):
    program = Path(__file__).with_name("library_user.py")
    command = sys.executable, program, fresh_group(), fresh_group(), key_file
    options = {"env": environment(release), "timeout": PATIENCE, "text": True}
    assert set(subprocess.check_output(command, **options).split()) == set(
        RELEASES["0.1.0"]["loggers"]
    )


def series(url):
    return {(sample.name, *sorted(sample.labels)) for sample in scrape(url).samples}


def test_routes_fields_and_metrics(release):
    group = fresh_group()
    on_lo = "--group", group, "--interface", "lo"
    # Some series appear only once members have come and gone.
    with (
        start_source("--group", group, "--interval", "250ms", env=release) as source,
        Process("receiver", *on_lo, "--label", "a", "--listen", "127.0.0.1:0", env=release) as one,
        Process("swarm", *on_lo, "--members", 15, "--lifetime", "5s", env=release),
    ):
        for agent, url in ("source", source.url), ("receiver", one.url):
            wanted = {
                (name, *labels) for name, labels in RELEASES["0.1.0"]["metrics"][agent].items()
            }
            wait_for(lambda: wanted <= series(url), lambda: wanted - series(url))  # noqa: B023
            reasons = {sample.labels.get("reason") for sample in scrape(url).samples}
            assert set(RELEASES["0.1.0"]["reasons"][agent]) <= reasons
            assert all(fetch(url + route) for route in RELEASES["0.1.0"]["routes"][agent])
        status = fetch_json(f"{source.url}/api/v1/groups")
        history = fetch_json(f"{source.url}/api/v1/history?group={group}")
    for name, body in ("status", status), ("group", status["groups"][0]), ("history", history):
        assert set(RELEASES["0.1.0"]["fields"][name]) <= set(body)


@pytest.mark.parametrize("estimator", RELEASES["0.1.0"]["estimators"])
def test_the_columns_of_a_simulation(release, estimator, tmp_path):
    flags = "--members", 50, "--duration", 20, "--estimator", estimator
    assert run("simulate", *flags, "--out", tmp_path / "out.csv", env=release).returncode == 0
    header = (tmp_path / "out.csv").read_text().splitlines()[0].split(",")
    assert header[: len(RELEASES["0.1.0"]["columns"])] == RELEASES["0.1.0"]["columns"]
