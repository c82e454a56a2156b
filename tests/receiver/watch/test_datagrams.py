import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver_agent.watch.datagrams import MAX_PARTIAL, Datagrams
from tests.receiver.watch.anything import check_packets
from tests.receiver.watch.streams import ipv4, ipv6, udp

PAYLOAD = bytes(range(200))


def delivered(packets, segment=0):
    found = []
    datagrams = Datagrams(lambda sender, payload, at: found.append(payload))
    for packet in packets:
        datagrams.feed(packet, segment, 0.0)
    return found


def fragments(version, number=9):
    whole = udp(PAYLOAD)
    for at in range(0, len(whole), 48):
        piece, more = whole[at : at + 48], at + 48 < len(whole)
        if version == 4:
            yield ipv4(piece, number=number, place=more << 13 | at // 8)
        else:
            yield ipv6(struct.pack("!BxHI", 17, at | more, number) + piece, kind=44)


WHOLE = [
    ipv4(udp(PAYLOAD)),
    ipv4(udp(PAYLOAD), options=bytes(8)),
    ipv4(udp(PAYLOAD)) + b"the link's padding",
    ipv6(udp(PAYLOAD)),
    ipv6(b"\x11\x01" + bytes(14) + udp(PAYLOAD), kind=0),
]


@pytest.mark.parametrize("packet", WHOLE)
def test_the_payload_is_found_and_a_packet_that_is_cut_short_is_ignored(packet):
    assert delivered([packet, packet[:100]]) == [PAYLOAD]


def test_a_listeners_report_is_no_datagram():
    assert not delivered([ipv6(b"\x3a" + bytes(31), kind=0)])


@pytest.mark.parametrize("version", [4, 6])
@given(data=st.data())
def test_fragments_make_a_datagram_in_any_order_but_only_if_all_come(version, data):
    pieces = data.draw(st.permutations(list(fragments(version))))
    assert delivered([pieces[0], *pieces]) == [PAYLOAD]
    assert not delivered(pieces[1:])


def test_unfinished_datagrams_are_capped():
    first, *rest = fragments(4, number=0)
    others = [next(fragments(4, number=1 + n)) for n in range(MAX_PARTIAL)]
    assert delivered([first, *others[1:], *rest])
    assert not delivered([first, *others, *rest])


def test_what_an_offload_merged_is_split():
    assert delivered(WHOLE[:1], segment=80) == [PAYLOAD[:80], PAYLOAD[80:160], PAYLOAD[160:]]


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from([*WHOLE, *fragments(4), *fragments(6)])))
    for _ in range(draw(st.integers(0, 3))):
        data[draw(st.integers(0, min(55, len(data) - 1)))] = draw(st.integers(0, 255))
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


@given(st.lists(st.tuples(st.sampled_from([0, 0, 1, 50]), st.binary() | damaged()), max_size=20))
def test_any_bytes_are_delivered_or_ignored(steps):
    check_packets(steps)
