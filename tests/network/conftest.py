import pytest

from agent_common.key_file import new_key_line
from tests.network.machines import Machine
from tests.network.namespaces import Network
from tests.programs import require


@pytest.fixture
def network():
    require("ip", "bridge", "nft")
    try:
        made = Network(Machine)
    except PermissionError:
        pytest.skip("needs root, to make network namespaces")
    with made:
        yield made


@pytest.fixture
def sender(network):
    return network.host()


@pytest.fixture
def host(network):
    return network.host()


@pytest.fixture
def key_file(tmp_path):
    path = tmp_path / "headcount.key"
    path.write_text(new_key_line() + "\n")
    return path
