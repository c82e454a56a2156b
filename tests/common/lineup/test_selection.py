import socket
from ipaddress import ip_address

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_common.lineup import Channel, Selection, split_groups
from agent_common.lineup.channels import MAX_NOTES, poll_port_beside
from agent_common.lineup.names import MAX_NAME
from protocol.addresses import Group
from protocol.errors import SetupError
from tests.common.lineup.samples import SAMPLES


@pytest.fixture
def load(tmp_path):
    def load(text, *groups, **options):
        (path := tmp_path / "list").write_text(text)
        return Selection(groups, (path,), **options).load()

    return load


def groups(*values, **options):
    return " ".join(map(str, Selection(values, **options).load().channels))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("239.1.1.1, 239.1.1.1:7400 239.1.1.1:9", "239.1.1.1:7400 239.1.1.1:9"),
        ("ff15::1,[ff15::1]:9", "[ff15::1]:7400 [ff15::1]:9"),
        ("udp://@239.1.1.1:1234", "239.1.1.1:7400"),
        ("udp://@239.1.1.1:7400", "239.1.1.1:7500"),
        ("239.1.1.1 rtp://239.1.1.1:7500 udp://239.1.1.1:7400", "239.1.1.1:7600"),
        ("http://my relay/udp/239.1.1.1:1,239.1.1.2", "239.1.1.1:7400 239.1.1.2:7400"),
        ("239.1.1.0/31", "239.1.1.0:7400 239.1.1.1:7400"),
        ("239.1.1.0/31:9", "239.1.1.0:9 239.1.1.1:9"),
        ("239.1.1.255-239.1.2.0", "239.1.1.255:7400 239.1.2.0:7400"),
        ("239.1.1.9-10:9", "239.1.1.9:9 239.1.1.10:9"),
        ("ff15::9-a", "[ff15::9]:7400 [ff15::a]:7400"),
        ("[ff15::9-ff15::a]:9", "[ff15::9]:9 [ff15::a]:9"),
        ("[ff15::9]-[ff15::a]:9", "[ff15::9]:9 [ff15::a]:9"),
        ("[ff15::/127]:9", "[ff15::]:9 [ff15::1]:9"),
        ("[ff15::]/127:9", "[ff15::]:9 [ff15::1]:9"),
    ],
)
def test_group_values(value, expected):
    assert groups(value) == expected


def test_the_poll_port_is_for_those_that_give_none():
    assert groups("239.1.1.1,239.1.1.2:7400", poll_port=9) == "239.1.1.1:9 239.1.1.2:7400"


def test_a_list_of_sources_is_not_a_list_of_groups():
    url = "udp://232.1.1.1:1?sources=10.0.0.1,10.0.0.2"
    assert split_groups(f" {url},239.1.1.1,, ") == [url, "239.1.1.1"]


@pytest.mark.parametrize(
    "value", ["10.0.0.1", "my-host", "239.1.1.1:0", "239.1.1.1:-5", "ff02::1%eth-0", "239.1.1", "/"]
)
def test_a_bad_address_is_refused_as_ever(value):
    with pytest.raises(SetupError) as ever:
        Group.parse(value)
    with pytest.raises(SetupError) as now:
        groups(value)
    assert str(now.value) == str(ever.value)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("239.0.0.0/8", "16,777,216 groups, and the limit is 4,096"),
        ("ff00::/8", "limit"),
        ("239.0.0.0/20 239.1.1.1", "more than 4,096"),
        ("239.1.1.5/24", "write 239.1.1.0/24"),
        ("239.1.1.0/33", "prefix length"),
        ("10.0.0.0/24", "not a multicast"),
        ("239.1.1.9-1", "low to high"),
        ("239.1.1.9-256", "not a range"),
        ("239.255.255.255-240.0.0.0", "not a multicast"),
        ("239.1.1.1-9:0", "port"),
        ("http://tv.example/1.m3u8", "not a multicast stream"),
        ("239.1.1.1:1234 udp://239.1.1.1:1234", "stream's port; give it as 239.1.1.1 alone"),
    ],
)
def test_refusals(value, cause):
    with pytest.raises(SetupError, match=cause):
        groups(value)


def test_the_cap_counts_groups_and_not_mentions():
    selection = Selection(("239.1.1.0/30", "239.1.1.0/30:7400"))
    assert len(selection.load(most=4).channels) == 4
    with pytest.raises(SetupError, match="more than 4 groups"):
        Selection((*selection.groups, "239.1.1.1:9")).load(most=4)


def test_two_groups_with_one_id():
    # CRC-32 is linear, so adding its polynomial to a message leaves it the same.
    first = Group.parse("239.1.1.1")
    packed = int.from_bytes(first.address.packed + first.port.to_bytes(2)) ^ 0x410671DB01
    second = Group(ip_address(packed >> 16), packed & 0xFFFF)
    with pytest.raises(SetupError, match="same id"):
        groups(str(first), str(second))


@given(st.integers(1, 65535), st.integers(0, 30))
def test_polls_avoid_every_stream(poll_port, streams):
    ports = set()
    for _ in range(streams):
        port = poll_port_beside(ports, poll_port)
        assert port not in ports
        assert min(poll_port, 1024) <= port <= 65535
        ports.add(port)


def test_the_port_wraps_to_an_unprivileged_one():
    assert poll_port_beside({65435}, 65435) == 65535
    assert poll_port_beside({65436}, 65436) == 1024


def test_streams_on_one_address_are_one_channel(load):
    text = """name,url,category,interface
A,rtp://10.0.0.1@232.1.1.1:7400,,
B,rtp://10.0.0.2@232.1.1.1:2,News,eth1
A,rtp://10.0.0.1@232.1.1.1:3,Sport,eth2
C,rtp://10.0.0.1@232.1.1.2:1,,
,rtp://232.1.1.2:1,,
D,http://tv.example/,,"""
    listing = load(text, "232.1.1.1")
    first, second = Group.parse("232.1.1.1:7500"), Group.parse("232.1.1.2")
    senders = ip_address("10.0.0.1"), ip_address("10.0.0.2")
    assert list(listing.channels.items()) == [
        (first, Channel(first, "A / B", "News", senders, "eth1", frozenset({7400, 2, 3}))),
        (second, Channel(second, "C", stream_ports=frozenset({1}))),
    ]
    skipped, moved, conflict = listing.notes
    assert "1 entry was skipped; `headcount lineup`" in skipped
    assert "port 7500" in moved
    assert "'eth1' is used" in conflict


def test_joined_names_and_notes_are_capped(load):
    listing = load("".join(f"Channel {n},udp://239.1.1.{n % 20}:7400\n" for n in range(1000)))
    assert {len(channel.name) for channel in listing.channels.values()} == {MAX_NAME}
    assert len(listing.notes) == MAX_NOTES


@pytest.mark.parametrize("text", ["", "#EXTM3U\n", "name,address\n", "A,http://tv.example/"])
def test_a_file_with_no_stream_is_refused(load, text):
    with pytest.raises(SetupError, match="has no multicast stream"):
        load(text, "239.1.1.1")


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(SetupError, match="cannot read"):
        Selection(lineups=(tmp_path / "gone",)).load()


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
def test_reading_needs_no_network(load, text, monkeypatch):
    for name in "socket", "getaddrinfo", "gethostbyname":
        monkeypatch.delattr(socket, name)
    assert len(load(text, "http://relay.example/udp/239.9.9.9:1").channels) == 3
