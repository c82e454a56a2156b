import pytest

from agent_common.key_file import new_key_line
from tests.receiver.poller import HandPoller
from tests.support import fresh_group


@pytest.fixture
def group():
    return fresh_group()


@pytest.fixture
def poller(group):
    with HandPoller(group) as poller:
        yield poller


@pytest.fixture
def key_file(tmp_path):
    path = tmp_path / "headcount.key"
    path.write_text(new_key_line())
    return path
