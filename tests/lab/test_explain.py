"""`headcount simulate --explain`."""

import csv

import pytest

from tests.support import refusal, run

MODELS = "level", "presence", "cohorts"


def explained(tmp_path, *flags):
    why, out = tmp_path / "why.csv", tmp_path / "out.csv"
    assert run("simulate", *flags, "--explain", why, "--out", out).returncode == 0
    return [list(csv.DictReader(file.read_text().splitlines())) for file in (why, out)]


def test_each_round_has_its_mode_its_verdict_and_the_opinions_behind_its_count(tmp_path):
    flags = "--members", 1000, "--lifetime", "30m", "--duration", 120, "--blip", "at=100,length=1"
    why, out = explained(tmp_path, *flags)
    assert [(it["t"], it["estimate"]) for it in why] == [(it["t"], it["estimate"]) for it in out]
    assert (why[0]["mode"], why[0]["estimate"], why[-1]["mode"]) == ("probing", "", "sampled")
    assert [(it["t"], it["verdict"]) for it in why if it["set_aside"] == "1"] == [("100", "outage")]
    for row in why[60:]:
        parts = [float(row[f"{it}_weight"]) * float(row[f"{it}_mean"] or 0) for it in MODELS]
        assert sum(parts) == pytest.approx(float(row["estimate"]), abs=0.2)
    assert (why[-1]["presence_mean"], float(why[-1]["presence_weight"])) == ("", 0)
    assert 0 < float(why[99]["cohorts_weight"]) < 1


@pytest.mark.parametrize(("estimator", "model"), [("adaptive", "presence"), ("kalman", "level")])
def test_a_small_group_is_counted_by_one_model(tmp_path, estimator, model):
    why, _ = explained(tmp_path, "--members", 40, "--duration", 30, "--estimator", estimator)
    assert (why[-1][f"{model}_mean"], float(why[-1][f"{model}_weight"])) == ("40.00", 1)


def test_a_file_that_cannot_be_written_is_refused(tmp_path):
    short = "simulate", "--members", 40, "--duration", 300
    twice = tmp_path / "a.csv"
    assert "named twice" in refusal(*short, "--explain", twice, "--out", twice)
    assert "cannot write" in refusal(*short, "--explain", tmp_path / "no" / "a.csv")
    assert "No space left" in refusal(*short, "--explain", "/dev/full")
