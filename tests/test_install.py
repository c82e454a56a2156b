"""The package works outside its checkout, however it was installed."""

import shutil
import subprocess
import sys

import pytest

from tests.programs import require
from tests.support import ROOT, demo_verdict, environment

pytestmark = pytest.mark.slow


def call(*command, cwd):
    options = {"cwd": cwd, "env": environment({"PYTHONPATH": ""}), "timeout": 900}
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(copy):
    require("make", "sha256sum")
    call("make", "dist", f"PYTHON={sys.executable}", cwd=copy)
    assert call("sha256sum", "--check", "SHA256SUMS", cwd=copy / "dist").count(": OK") == 2
    assert "--watch" in call(sys.executable, "-S", "dist/headcount-receiver.pyz", "-h", cwd=copy)
    return next(copy.glob("dist/*.whl"))


def git_url(copy):
    require("git")
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in ("init",), ("add", "."), (*author, "commit", "--no-gpg-sign", "--message=all"):
        call("git", *step, cwd=copy)
    return f"git+{copy.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_the_demo_runs_from_a_fresh_environment(tmp_path, package):
    hidden = shutil.ignore_patterns(".*", "__pycache__", "build", "dist")
    copy = shutil.copytree(ROOT, tmp_path / "copy", ignore=hidden)
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    call("venv/bin/pip", "install", "--no-compile", package(copy), cwd=tmp_path)
    shutil.rmtree(copy)
    (page,) = tmp_path.glob("venv/lib/*/site-packages/source_agent/web/page/index.html")
    assert page.read_text()
    shown = call("venv/bin/headcount", "demo", "--duration", "20", cwd=tmp_path)
    assert "/metrics" in shown
    counted, audience, acks = demo_verdict(shown)
    assert audience == 300
    assert abs(counted - audience) < 30
    assert acks < 600
