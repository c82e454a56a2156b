"""Polls on a port that the stream, or another program, has too."""

import re
import signal
import socket
import struct
from contextlib import suppress

import pytest

from protocol.addresses import ACK_PORT, POLL_PORT
from tests.network.machines import ETH_P_ALL, ETH_P_IP, GROUP, GROUP6
from tests.support import run, wait_for

WARNING = r"1234 looks like the stream's port.*player.*--group"
SO_RCVBUFFORCE = 33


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


def test_the_group_with_a_port_of_its_own_is_checked_among_a_thousand(network, sender):
    network.host().stream("239.2.9.200", 1234)
    source = sender.source(group="239.2.0.1-239.2.3.231,239.2.9.200:1234", interval="2s")
    source.wait_for_output(f"239.2.9.200:1234: {WARNING}")
    assert "239.2." not in sender.ip("maddress show")


class Joins:
    """The groups in 239.0.0.0/8 that a machine's IGMPv3 reports have named."""

    def __init__(self, machine):
        self._tap = machine.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        with machine.entered():
            self._tap.bind(("eth0", ETH_P_ALL))
        self._tap.setblocking(False)
        # Every poll passes the tap as well.
        self._tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        self._seen = set()

    def all(self):
        # A link that was down leaves an error, which this clears.
        self._tap.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        with suppress(BlockingIOError):
            while True:
                packet, (_, protocol, *_) = self._tap.recvfrom(2000)
                if protocol == ETH_P_IP and packet[9] == socket.IPPROTO_IGMP:
                    records = packet[4 * (packet[0] & 15) + 8 :]
                    if packet[16:20] == socket.inet_aton("224.0.0.22"):
                        self._seen |= {it for (it,) in struct.iter_unpack("4x4s", records)}
        return {socket.inet_ntoa(group) for group in self._seen if group[0] == 239}


def write_channels(file, known, unknown):
    urls = [f"udp://@239.3.{n // 250}.{n % 250 + 1}:1234" for n in range(known)]
    file.write_text("\n".join([*urls, *(f"udp://@239.4.0.{n + 1}" for n in range(unknown))]))


def test_a_start_or_a_reload_joins_no_known_stream_and_at_most_eight_others(sender, tmp_path):
    joins, file = Joins(sender), tmp_path / "channels.txt"
    write_channels(file, known=279, unknown=20)
    source = sender.source("--lineup", file, group=None, interval="1s")
    source.wait_until("polls_total", 2 * 299)
    first = {f"239.4.0.{n}" for n in range(1, 9)}
    assert joins.all() == first

    write_channels(file, known=300, unknown=40)
    source.popen.send_signal(signal.SIGHUP)
    source.wait_until("polls_total", 2, group="239.4.0.40:7400")
    assert joins.all() == first | {f"239.4.0.{n}" for n in range(21, 29)}
    assert "239." not in sender.ip("maddress show")


def test_no_more_are_joined_when_the_network_comes_late(sender):
    joins = Joins(sender)
    sender.ip("link set eth0 down")
    source = sender.source(group="239.4.0.1-239.4.0.30")
    source.wait_for_output("(?s)waiting for the network.*metrics at")
    sender.ip("link set eth0 up")
    source.wait_until("polls_total", 10, group="239.4.0.1:7400")
    assert len(joins.all()) == 8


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
