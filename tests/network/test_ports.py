"""Polls on a port that the stream, or another program, has too."""

import re
import socket

import pytest

from protocol.addresses import ACK_PORT, POLL_PORT
from tests.network.machines import GROUP, GROUP6
from tests.support import run, wait_for

WARNING = r"1234 looks like the stream's port.*player.*--group"


@pytest.mark.parametrize("address", [GROUP, GROUP6])
def test_each_command_warns_of_the_streams_port(network, sender, host, address):
    group = f"[{address}]:1234" if ":" in address else f"{address}:1234"
    network.host().stream(address, 1234)
    source = sender.source(group=group)
    source.wait_until("polls_total", 1)
    assert re.search(f"WARNING .*{WARNING}", source.output)
    assert not sender.is_joined(address)

    receiver = host.receiver(group=group)
    receiver.wait_until("receiver_packets_dropped_total", 50)
    assert len(re.findall(f"WARNING .*{WARNING}", receiver.output)) == 1
    report = host.check("--interface", "eth0", group=group)
    assert report.returncode == 1
    assert re.search(WARNING, report.stdout)


def test_one_such_stream_is_found_among_a_thousand_groups(network, sender):
    network.host().stream("239.2.3.200", 1234)
    groups = [f"239.2.{n // 250}.{n % 250}:1234" for n in range(1000)]
    source = sender.source(group=",".join(groups), interval="2s")
    source.wait_for_output(f"239.2.3.200:1234: {WARNING}")
    assert "239.2." not in sender.ip("maddress show")


def test_it_also_listens_when_the_network_comes_late(network, sender):
    network.host().stream(GROUP, 1234)
    sender.ip("link set eth0 down")
    source = sender.source(group=f"{GROUP}:1234")
    source.wait_for_output("(?s)waiting for the network.*metrics at")
    sender.ip("link set eth0 up")
    source.wait_for_output(WARNING)


def test_a_stream_on_its_own_port_and_another_sources_polls_are_no_cause(network, sender, host):
    host.stream(GROUP, 1234)
    host.source().wait_until("polls_total", 1)
    source = sender.source()
    source.wait_until("polls_total", 1)
    assert "stream's port" not in source.output


def dds_socket(machine, port, shared=True):
    participant = machine.socket()
    participant.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared)
    participant.bind(("", port))


def test_a_clash_with_dds_names_the_owner_and_the_cure(host):
    dds_socket(host, ACK_PORT)
    dds_socket(host, POLL_PORT, shared=False)
    for command, flag in ("source", "--ack-port"), ("receiver", "--group ADDR:PORT"):
        with host.entered():
            ended = run(command, "--group", GROUP, "--interface", "eth0")
        assert ended.returncode == 2
        line = ended.stderr.splitlines()[-1]
        assert re.search(rf"{flag}.*held by .*\(process \d+\).*DDS or ROS 2.*ROS_DOMAIN_ID", line)


def test_the_poll_port_is_shared_with_dds_and_its_multicast_is_no_ack(network, sender, host):
    for machine in sender, host:
        dds_socket(machine, POLL_PORT)
    source, receiver = sender.source(), host.receiver()
    source.counts(1)
    sender.subscribe("239.255.0.1")
    network.host().stream("239.255.0.1", ACK_PORT, b"RTPS")
    wait_for(lambda: network.forwards("239.255.0.1", sender))
    assert source.next_rounds(4)[-1] == 1
    assert source.metric("packets_dropped_total", reason="malformed") == 0
    assert "dropped" not in receiver.output
