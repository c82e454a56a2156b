"""Interfaces, addresses and routes that are wrong, late, or change under a running daemon."""

import re

import pytest

from agent_common.host import netlink
from agent_common.host.interfaces import Interface
from protocol.addresses import ACK_PORT, POLL_PORT, Group
from tests.network.machines import GROUP, GROUP6, Capture
from tests.support import refusal, wait_for

either_family = pytest.mark.parametrize("group", [GROUP, GROUP6])


def add_office_link(machine):
    """A second interface, which leads nowhere and has the default route."""
    machine.ip(
        "link add office type veth peer name wall",
        "address add 192.168.9.2/24 dev office",
        "link set wall up",
        "link set office up",
        "route add default via 192.168.9.1",
    )


def test_the_named_interface_beats_the_default_route(sender, host):
    add_office_link(sender)
    add_office_link(host)
    source, by_route = sender.source(), host.receiver(interface=None)
    by_name, by_address = host.receiver(), host.receiver(interface=host.address)
    by_route.wait_for_output(r"using interface office \(192.168.9.2\), chosen by route")
    for daemon in source, by_name, by_address:
        daemon.wait_for_output("using interface eth0")
    source.counts(2)
    assert by_route.metric("receiver_polls_total") == 0


@pytest.mark.parametrize("command", ["source", "receiver", "check"])
def test_an_unknown_interface_is_refused_with_the_real_ones(host, command):
    with host.entered():
        line = refusal(command, "--group", GROUP, "--interface", "eht0")
    assert line.endswith('no interface "eht0"; this host has lo, eth0')


def test_polls_on_loopback_leave_from_its_own_address(host, key_file):
    source = host.source("--key-file", key_file, interface="lo")
    host.members(2, interface="lo", key_file=key_file)
    source.counts(2)
    assert "polls      none" in host.check("--interface", "eth0").stdout
    assert "from 127.0.0.1:7401" in host.check("--interface", "lo", "--key-file", key_file).stdout


@pytest.mark.parametrize(
    ("interface", "fault", "cause", "cure"),
    [
        ("eth0", "link set eth0 down", "eth0 exists but is down", "link set eth0 up"),
        (None, "", "no route for IPv4 multicast", "route add 224.0.0.0/4 dev eth0"),
    ],
)
def test_both_daemons_wait_for_the_network(sender, host, interface, fault, cause, cure):
    sender.ip(fault)
    host.ip(fault)
    source, receiver = sender.source(interface=interface), host.receiver(interface=interface)
    assert source.next_rounds(12) == [None] * 12
    assert source.scrape().get("headcount_members") is None
    sender.ip(cure)
    host.ip(cure)
    source.counts(1)
    for daemon in source, receiver:
        assert daemon.output.count(cause) == daemon.output.count("waiting for the network") == 1


def test_the_source_waits_for_an_address(sender, host):
    sender.ip(f"address del {sender.address}/16 dev eth0")
    source = sender.source()
    host.members()
    source.wait_for_output("eth0 exists but has no IPv4 address; waiting")
    sender.ip(f"address add {sender.address}/16 dev eth0")
    source.counts(1)


@pytest.mark.parametrize(("group", "same_index"), [(GROUP, False), (GROUP, True), (GROUP6, False)])
def test_a_receiver_outlives_its_interface(sender, host, group, same_index):
    source = sender.source(group=group)
    host.members(group=group)
    source.counts(1)
    index = host.ip("link show eth0").partition(":")[0]
    host.ip("link del eth0")
    source.counts(0)
    host.plug_in(f"index {index if same_index else 99}")
    source.counts(1, timeout=10)


@either_family
def test_the_source_outlives_its_interface(sender, host, group):
    source = sender.source(group=group)
    host.members(group=group)
    source.counts(1)
    sender.ip("link del eth0")
    source.wait_for_output("eth0 has gone away")
    host.members(group=group)
    sender.plug_in()
    source.counts(2, timeout=10)


@pytest.mark.parametrize("by_address", [False, True])
def test_the_source_carries_on_from_a_new_address(sender, host, key_file, by_address):
    source = sender.source(
        "--key-file", key_file, interface=sender.address if by_address else "eth0"
    )
    host.members(key_file=key_file)
    source.counts(1)
    sender.ip(f"address del {sender.address}/16 dev eth0", "address add 10.77.9.9/16 dev eth0")
    capture = Capture(host)
    host.members(key_file=key_file)
    source.counts(2)
    assert capture.to_port(ACK_PORT)[-1].to == "10.77.9.9"


def test_acks_may_leave_by_another_interface_than_a_one_way_feed(sender, host):
    host.ip(
        f"address del {host.address}/16 dev eth0",
        f"link add office type veth peer name office netns {sender.path}",
        "address add 192.168.9.2/24 dev office",
        "link set office up",
    )
    sender.ip("address add 192.168.9.1/24 dev office", "link set office up")
    source, receiver = sender.source(), host.receiver()
    receiver.wait_until("receiver_send_errors_total", 3)
    assert receiver.output.count(f"cannot send an ACK to {sender.address}:7401") == 1
    assert (
        f"1. This host has no route back to {sender.address}"
        in host.check("--interface", "eth0").stdout
    )
    host.ip("route add default via 192.168.9.1")
    source.counts(1)


def test_check_names_strict_rp_filter_first(sender, host):
    add_office_link(host)
    host.ip(f"address del {host.address}/16 dev eth0", "address add 172.16.0.2/24 dev eth0")
    host.sysctl("net.ipv4.conf.all.rp_filter", 1)
    capture = Capture(host)
    sender.source().wait_until("polls_total", 1)
    filtered = host.check("--interface", "eth0")
    assert capture.to_port(POLL_PORT)
    assert filtered.returncode == 1
    assert "1. rp_filter is strict on eth0, and dropped" in filtered.stdout
    host.sysctl("net.ipv4.conf.all.rp_filter", 0)
    assert re.search(r"polls +\d+ from", host.check("--interface", "eth0").stdout)
    host.ip("route add 10.77.0.0/16 dev eth0")
    sender.ip("route add 172.16.0.0/24 dev eth0")
    assert host.check("--interface", "eth0").returncode == 0


def test_check_points_to_the_interface_that_the_application_uses(network, host):
    add_office_link(host)
    host.members()
    wait_for(lambda: network.forwards(GROUP, host))
    report = host.check().stdout
    assert "office (192.168.9.2), chosen by route" in report
    assert "1. An application here has joined on eth0. Try --interface eth0." in report


def test_check_says_that_there_is_no_route(host):
    result = host.check()
    assert result.returncode == 1
    assert "1. The group could not be joined: no route for IPv4 multicast" in result.stdout


def start_vpn(machine, *routes):
    machine.ip(
        "link add tun0 type veth peer name far",
        "address add 10.8.0.2/24 dev tun0",
        "link set far up",
        "link set tun0 up",
        *(f"route replace {route} dev tun0" for route in routes),
    )


@pytest.mark.parametrize("routes", [["default"], ["0.0.0.0/1", "128.0.0.0/1"]], ids=" ".join)
def test_a_vpn_does_not_take_the_polls_from_the_members(sender, host, routes):
    for machine in sender, host:
        machine.ip("route add default dev eth0")
    source, receiver = sender.source(interface=None), host.receiver(interface=None)
    source.counts(1)
    for machine in sender, host:
        start_vpn(machine, *routes)
    source.wait_for_output("WARNING .* from eth0 to tun0.*--interface")
    host.members()
    source.counts(2)

    # Only in a silence does a receiver look at its routes.
    source.stop()
    receiver.wait_for_output("WARNING .* from eth0 to tun0.*--interface")
    sender.source().counts(2)


def test_a_route_that_is_meant_for_multicast_is_followed_with_a_warning(sender):
    sender.ip("route add default dev eth0")
    source = sender.source(interface=None)
    source.wait_for_output("using interface eth0")
    start_vpn(sender, "239.0.0.0/8")
    source.wait_for_output(r"(?s)using interface tun0.*WARNING .* from eth0 to tun0")


def test_an_address_label_picks_its_address_and_an_unknown_one_is_refused(sender, host):
    sender.ip("address add 10.77.9.9/16 dev eth0 label eth0:feed")
    capture = Capture(host)
    host.members()
    sender.source(interface="eth0:feed").counts(1)
    assert {poll.sender for poll in capture.to_port(POLL_PORT)} == {"10.77.9.9"}
    assert host.check("--interface", "eth0").returncode == 0
    with sender.entered():
        line = refusal("source", "--group", GROUP, "--interface", "eth0:nope")
    assert line.endswith('no interface "eth0:nope"; this host has lo, eth0, eth0:feed')


@pytest.mark.parametrize("choice", ["eth0", None])
@pytest.mark.parametrize("crowded", ["office", "eth0"])
def test_a_look_costs_no_more_with_other_addresses_or_groups(host, monkeypatch, choice, crowded):
    add_office_link(host)
    host.ip("route add 224.0.0.0/4 dev eth0")
    real, read = netlink._ask, []
    monkeypatch.setattr(
        netlink, "_ask", lambda *a, **k: (read.append(answer) or answer for answer in real(*a, **k))
    )

    def answers_read(groups):
        with host.entered():
            interface = Interface(choice)
            for n in range(groups):
                assert interface.follow(Group.parse(f"239.1.{n // 250}.{n % 250}"))
            read.clear()
            assert not interface.refresh()
        return len(read)

    few = answers_read(10)
    host.ip(*(f"address add 172.16.{n // 250}.{n % 250}/32 dev {crowded}" for n in range(2000)))
    assert 0 < answers_read(500) <= few


@either_family
def test_polls_carry_their_dscp_and_the_log_shows_their_ttl(sender, host, group):
    capture = Capture(host)
    host.members(group=group)
    source = sender.source("--dscp", 46, "--ttl", 1, group=group)
    assert {poll.dscp for poll in capture.wait_for(POLL_PORT, 2)} == {46}
    assert "TTL 1 and DSCP 46" in source.output
    assert "cross no router" in source.output
