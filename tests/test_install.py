"""The package works outside its checkout, however it was installed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(copy):
    call(sys.executable, "-m", "build", "--wheel", cwd=copy)
    return next(copy.glob("dist/*.whl"))


def git_url(copy):
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in ("init",), ("add", "."), (*author, "commit", "--no-gpg-sign", "--message=all"):
        call("git", *step, cwd=copy)
    return f"git+{copy.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_the_demo_runs_from_a_fresh_environment(tmp_path, package):
    hidden = shutil.ignore_patterns(".*", "__pycache__", "dist")
    copy = shutil.copytree(ROOT, tmp_path / "copy", ignore=hidden)
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    call("venv/bin/pip", "install", package(copy), cwd=tmp_path)
    shutil.rmtree(copy)
    shown = call("venv/bin/headcount", "demo", "--duration", "20", cwd=tmp_path)
    assert "/metrics" in shown
    assert shown.splitlines()[-2].startswith("Error: ")
