"""The first release, installed from git history, to run beside today's code."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support import ROOT

FIRST = tomllib.loads((ROOT / "tests/compatibility/first_release.toml").read_text())


def has_history():
    commit = f"{FIRST['commit']}^{{commit}}"
    found = shutil.which("git") and subprocess.run(
        ["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True
    )
    return bool(found) and found.returncode == 0


def install_first_release(folder):
    """Returns the variables with which a `headcount` process is that release."""
    archive, target = Path(folder, "headcount.tar"), Path(folder, "installed")
    export = "git", "archive", "--prefix=headcount/", "--output", archive, FIRST["commit"]
    subprocess.run(export, cwd=ROOT, check=True)
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"
    pip = sys.executable, "-m", "pip", "install", "--quiet", *offline
    subprocess.run([*pip, "--target", target, archive], check=True, capture_output=True)
    return {"PYTHONPATH": str(target)}
