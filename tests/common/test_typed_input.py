import pytest

from agent_common.key_file import load_keys, new_key_line
from agent_common.text import parse_duration
from protocol.addresses import Group, parse_endpoint
from protocol.errors import SetupError


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("239.1.2.3", "239.1.2.3:7400"),
        (" 239.1.2.3:9 ", "239.1.2.3:9"),
        ("FF15:0::1", "[ff15::1]:7400"),
        ("[ff15::1]", "[ff15::1]:7400"),
        ("[ff15::1]:80", "[ff15::1]:80"),
    ],
)
def test_groups(text, canonical):
    assert str(Group.parse(text)) == canonical


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("10.0.0.1", "not a multicast address"),
        ("::ffff:239.1.2.3", "not a multicast address"),
        ("239.1.2", "not an IP address"),
        ("", "not an IP address"),
        ("239.1.2.3:0", "port"),
        ("239.1.2.3:65536", "port"),
        ("239.1.2.3:", "port"),
        ("ff02::1%eth0", "--interface"),
    ],
)
def test_bad_groups(text, cause):
    with pytest.raises(SetupError, match=cause):
        Group.parse(text)


def test_endpoints():
    assert parse_endpoint("[::1]:0") == ("::1", 0)
    assert parse_endpoint(":9741") == ("0.0.0.0", 9741)
    with pytest.raises(SetupError, match="HOST:PORT"):
        parse_endpoint("9741")


def test_durations():
    texts = "2", "250ms", "1.5 s", "30m", "2H", "7d"
    assert [parse_duration(text) for text in texts] == [2, 0.25, 1.5, 1800, 7200, 604_800]


@pytest.mark.parametrize("text", ["0", "-1s", "nan", "inf", "1e999", "", "5 weeks"])
def test_bad_durations(text):
    with pytest.raises(SetupError, match="duration"):
        parse_duration(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_key_file_opens_however_it_was_saved(tmp_path, encoding):
    first, second = new_key_line(), new_key_line()
    (path := tmp_path / "keys").write_bytes(f"# új\r\n{first}\r\n\r\n {second}".encode(encoding))
    keys = load_keys(path)
    assert first.endswith(repr(keys.signing))
    assert len(list(keys)) == 2


def test_a_damaged_key_is_named_by_its_line_and_not_shown(tmp_path):
    damaged = new_key_line().split()[0][:-1]
    (path := tmp_path / "keys").write_text(f"{new_key_line()}\n{damaged}\n")
    with pytest.raises(SetupError, match="line 2") as caught:
        load_keys(path)
    assert damaged[-20:] not in str(caught.value)
