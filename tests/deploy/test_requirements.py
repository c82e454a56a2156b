"""The oldest versions that pyproject.toml admits can be installed together."""

import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("extra", ["plot", "dev"])
def test_no_matplotlib_is_admitted_that_predates_numpy_2(extra):
    wanted = map(Requirement, PROJECT["optional-dependencies"][extra])
    (matplotlib,) = (each for each in wanted if each.name == "matplotlib")
    assert list(matplotlib.specifier.filter(["3.8.0", "3.8.3", "3.8.4"])) == ["3.8.4"]
