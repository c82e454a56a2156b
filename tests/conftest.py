import os

import pytest
from hypothesis import settings

from tests.releases import has_history, install_first_release

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SLOW_FIXTURES = {"browser", "first_release", "network"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs a browser, an install or namespaces is left to `make test-all`."""
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI a skipped test is a failed one: it means that the machine was not set up."""
    report = yield
    if report.skipped and os.environ.get("HEADCOUNT_TEST_NO_SKIP"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def first_release(tmp_path_factory):
    """The variables with which a `headcount` process is the first release."""
    if not has_history():
        pytest.skip("needs git, and a clone with the first release in its history")
    return install_first_release(tmp_path_factory.mktemp("first-release"))
