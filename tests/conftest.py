import os
from functools import cache

import pytest
from hypothesis import settings

from tests.programs import require
from tests.releases import FIRST, in_history, install

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SLOW_FIXTURES = {"browser", "installed", "network"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs a browser, an install or namespaces is left to `make test-all`."""
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        require(*marker.args)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI a skipped test is a failed one: it means that the machine was not set up.

    The run on a bare machine allows skips for `needs` alone, as CI runs those tests again later.
    """
    report = yield
    rule = os.environ.get("HEADCOUNT_TEST_NO_SKIP")
    excused = rule == "unless-marked" and item.get_closest_marker("needs")
    if report.skipped and rule and not excused:
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """A function from a version to the variables with which `headcount` is that release."""

    @cache
    def variables(version):
        if not in_history(version):
            pytest.skip(f"needs git, and a clone with release {version} in its history")
        return install(version, tmp_path_factory.mktemp("release"))

    return variables


@pytest.fixture(scope="session")
def first_release(installed):
    return installed(FIRST)
