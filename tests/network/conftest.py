import shutil

import pytest

from agent_common.key_file import new_key_line
from tests.network.machines import Machine
from tests.network.namespaces import Network


@pytest.fixture
def network():
    for tool in "ip", "bridge", "nft":
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}, from iproute2 or nftables")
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
