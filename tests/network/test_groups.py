"""Kinds of group, many groups, and sharing a host."""

import socket

import pytest

from protocol.addresses import ACK_PORT, POLL_PORT
from tests.network.machines import GROUP, GROUP6, Capture
from tests.support import PATIENCE, refusal, wait_for


@pytest.mark.parametrize("group", [GROUP, GROUP6])
def test_the_switch_forwards_polls_to_members_alone_and_with_their_ttl(
    network, sender, host, group
):
    source = sender.source("--ttl", 7, group=group)
    host.members(3, group=group)
    bystander = network.host()
    source.counts(3)
    wanted, unwanted = Capture(host), Capture(bystander)
    assert {(poll.to, poll.ttl) for poll in wanted.wait_for(POLL_PORT, 3)} == {(group, 7)}
    assert unwanted.to_port(POLL_PORT) == []


def test_both_families_are_counted_by_one_source_and_one_receiver(sender, host, key_file):
    flags = "--group", GROUP6, "--key-file", key_file
    source, capture = sender.source(*flags), Capture(host)
    host.receiver(*flags)
    source.counts(1, group=f"{GROUP}:7400")
    source.counts(1, group=f"[{GROUP6}]:7400")
    assert {poll.ttl for poll in capture.to_port(POLL_PORT)} == {32}


@pytest.mark.parametrize("group", [GROUP6, "ff12::1"])
def test_a_link_local_source_is_answered_on_its_own_link(sender, host, key_file, group):
    sender.ip(f"address del {sender.address6}/64 dev eth0")
    # Without its scope, a reply to fe80:: would take this better route to nowhere.
    host.ip(
        "link add office type veth peer name wall",
        "link set wall up",
        "link set office up",
        "route add fe80::/64 dev office metric 1",
    )
    source, capture = sender.source("--key-file", key_file, group=group), Capture(host)
    host.members(group=group, key_file=key_file)
    source.counts(1)
    assert capture.to_port(ACK_PORT)[-1].to.startswith("fe80:")


@pytest.mark.parametrize("group", ["232.1.2.3", "ff35::8000:1"])
def test_a_source_specific_join_hears_its_source_alone(network, sender, host, group):
    address = sender.address6 if ":" in group else sender.address
    wanted, other = sender.source(group=group), network.host().source(group=group)
    receiver = host.receiver("--source", address, group=group)
    wanted.counts(1)
    assert f"grp {group} src {address}" in network.switch.run("bridge", "-d", "mdb", "show")
    assert other.next_rounds(4, group=group)[-1] == 0
    assert receiver.metric("receiver_packets_dropped_total") == 0

    # Someone else on the host now joins for any source, which must not widen our join.
    host.receiver(group=group).wait_for_output("is source-specific: without --source")
    wanted.counts(2)
    other.counts(1)
    assert other.next_rounds(4, "acks_per_second", group).count(10) == 0


def test_two_groups_on_one_port_do_not_mix(sender, host):
    source = sender.source("--group", "239.1.2.4")
    receiver = host.receiver()
    host.members(3, group="239.1.2.4")
    source.counts(1, group=f"{GROUP}:7400")
    source.counts(3, group="239.1.2.4:7400")
    assert receiver.metric("receiver_packets_dropped_total") == 0


def test_a_hundred_groups(sender, host):
    more = [flag for n in range(1, 100) for flag in ("--group", f"239.2.0.{n}")]
    source, receiver = sender.source(*more, interval="1s"), host.receiver(*more)

    def counts():
        return [s.value for s in source.scrape().samples if s.name == "headcount_members"]

    wait_for(lambda: counts() == [1] * 100, counts, every=0.5)
    assert receiver.output.count("using interface") == 1
    assert receiver.stop() == 0


@pytest.mark.parametrize("sharing", [socket.SO_REUSEADDR, socket.SO_REUSEPORT])
def test_an_application_and_several_agents_share_a_group_and_port(sender, host, sharing):
    application = host.socket()
    application.setsockopt(socket.SOL_SOCKET, sharing, 1)
    application.bind(("", POLL_PORT))
    request = socket.inet_aton(GROUP) + socket.inet_aton(host.address)
    application.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    source = sender.source()
    host.members(3)
    sender.members()
    source.counts(4)
    application.settimeout(PATIENCE)
    assert application.recv(2000).startswith(b"HC")
    sender.socket().sendto(b"unicast", (host.address, POLL_PORT))
    wait_for(lambda: application.recv(2000) == b"unicast", every=0)


def test_a_taken_ack_port_is_a_clear_error(sender):
    sender.source().wait_until("polls_total", 1)
    with sender.entered():
        line = refusal("source", "--group", GROUP, "--interface", "eth0")
    assert "7401: Address already in use; choose another with --ack-port" in line
