import pytest

from tests.releases import RELEASES


@pytest.fixture(params=["today", pytest.param("first", marks=pytest.mark.slow)])
def release(request):
    """Variables that choose a release. The first is asked too, to show that its record is true."""
    return request.getfixturevalue("first_release") if request.param == "first" else {}


@pytest.fixture
def key_file(tmp_path):
    path = tmp_path / "headcount.key"
    path.write_text(RELEASES["0.1.0"]["key-file"]["text"])
    return path
