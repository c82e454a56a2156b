"""Real processes behind a firewall that drops their ACKs."""

import re
import signal

import pytest

from protocol.addresses import ACK_PORT
from tests.network.machines import GROUP
from tests.support import Process, run, wait_for, wait_for_metric

pytestmark = pytest.mark.slow

CLOSED = f"udp dport {ACK_PORT} counter drop"
BUDGET = 10
"""ACKs a round."""


def start_source(sender, *flags):
    return sender.source("--budget", 10 * BUDGET, *flags, p=None, interval="100ms")


def dropped_per_round(machine, source, rounds):
    def reading():
        packets = re.search(r"packets (\d+)", machine.run("nft", "list", "ruleset"))
        return int(packets[1]), source.metric("polls_total")

    packets, polls = reading()
    source.wait_until("polls_total", polls + rounds)
    later_packets, later_polls = reading()
    return (later_packets - packets) / (later_polls - polls)


def counts_about(source, members, share):
    wait_for(lambda: abs(source.metric("members") / members - 1) <= share, f"{members} members")


def test_receivers_back_off_from_a_closed_port_and_resume_when_it_opens(sender, host, key_file):
    sender.firewall(CLOSED)
    receiver = host.receiver("--key-file", key_file)
    host.members(59, key_file=key_file)
    receiver.wait_for_output("answering polls")
    source = start_source(sender, "--key-file", key_file)
    receiver.wait_for_output(f"WARNING .* nor from any other.* open UDP port {ACK_PORT}")
    assert receiver.metric("receiver_backing_off") == 1
    source.wait_until("polls_total", 70)
    assert dropped_per_round(sender, source, 40) < 60 * BUDGET / 300
    sender.firewall()
    counts_about(source, 60, 0.1)
    source.wait_for_output("hearing receivers that had backed off")
    receiver.wait_for_output("hears this host again")
    assert receiver.metric("receiver_backing_off") == 0


def test_a_host_behind_its_own_firewall_backs_off_and_a_reload_ends_its_wait(network, sender, host):
    host.firewall(CLOSED, hook="output")
    network.host().members(5)
    source, receiver = start_source(sender), host.receiver()
    receiver.wait_for_output("WARNING .* hears other hosts, but no ACK from this one")
    source.counts(5)
    # After its third try, its next is 48 rounds away.
    receiver.wait_until("receiver_acks_total", 23)
    host.firewall()
    polls = receiver.metric("receiver_polls_total")
    source.popen.send_signal(signal.SIGHUP)
    receiver.wait_for_output("hears this host again")
    assert receiver.metric("receiver_polls_total") < polls + 30
    source.counts(6)


def test_a_source_does_not_ask_everyone_when_its_port_closes(sender, host):
    with host.entered():
        swarm = Process("swarm", "--group", GROUP, "--interface", "eth0", "--members", 2000)
    with swarm:
        swarm.wait_for_output("answering polls")
        source = start_source(sender)
        counts_about(source, 2000, 0.15)
        sender.firewall(CLOSED)
        source.wait_for_output("WARNING .* the way back may be blocked")
        with sender.entered():
            metrics = wait_for_metric(source.url, "headcount_way_back_suspect", 1)
        assert metrics.get("headcount_members") is None
        with sender.entered():
            assert "way back may be blocked" in run("status", "--url", source.url).stdout
        assert dropped_per_round(sender, source, 30) < 5 * BUDGET
        sender.firewall()
        counts_about(source, 2000, 0.15)
        assert source.metric("way_back_suspect") == 0
