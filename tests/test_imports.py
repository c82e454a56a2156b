"""Imports point one way: the command line, then the two agents, then the protocol."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "protocol": set(),
    "receiver_agent": {"protocol"},
    "source_agent": {"protocol"},
    "headcount": {"protocol", "receiver_agent", "source_agent"},
}
CORES = [
    "receiver_agent/core.py",
    "receiver_agent/schedule.py",
    *(f"source_agent/{name}.py" for name in ("core", "poller", "planner", "rounds", "budget")),
    "source_agent/estimation/**/*.py",
]


def imported_by(pattern):
    """The top-level names that these files import, inside functions too."""
    files = list(ROOT.glob(pattern))
    assert files
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    ours = imported_by(f"{package}/**/*.py") & {*MAY_IMPORT, "tests", "benchmarks"}
    assert ours - {package} == MAY_IMPORT[package]


@pytest.mark.parametrize("core", CORES)
def test_a_core_has_no_clock_and_no_socket(core):
    assert not imported_by(core) & {"asyncio", "socket", "time", "os"}


def test_a_receiver_loads_nothing_heavy():
    program = "import sys, headcount.cli, headcount.commands.receiver; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "pydantic", "aiohttp", "prometheus_client", "rich"} & set(loaded)
