"""A test file here sets `pytestmark` as test_router.py does, so that the router boots once."""

from contextlib import ExitStack, closing

import pytest

from tests.routed.guest import Unavailable
from tests.routed.router import Router


@pytest.fixture(scope="session")
def router(tmp_path_factory):
    with Router(tmp_path_factory.mktemp("router")) as router:
        try:
            router.boot()
        except PermissionError:
            pytest.skip("needs root, to make network namespaces")
        except Unavailable as lack:
            pytest.skip(str(lack))
        yield router


@pytest.fixture
def near(router):
    """Call it for a new machine on the senders' side of the router. It ends with the test."""
    with ExitStack() as machines:
        yield lambda: machines.enter_context(closing(router.near.machine()))


@pytest.fixture
def far(router):
    """The same, behind the router."""
    with ExitStack() as machines:
        yield lambda: machines.enter_context(closing(router.far.machine()))
