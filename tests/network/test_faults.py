"""Firewalls, switches, loss, partitions, and sources that stall, die or come in pairs."""

import itertools
import signal
import statistics
import time
from pathlib import Path

import pytest

from protocol.addresses import ACK_PORT, POLL_PORT
from protocol.codec import decode, encode
from protocol.messages import Ack
from tests.network.machines import GROUP, GROUP6, Capture
from tests.receiver.poller import HandPoller
from tests.support import fetch_json, wait_for

DOCS = Path(__file__).parents[2] / "docs"


def test_the_documented_rule_opens_a_stateful_firewall(sender, host):
    sender.firewall("iif lo accept", "ct state established,related accept", policy="drop")
    source, receiver = sender.source(), host.receiver()
    receiver.wait_until("receiver_acks_total", 3)
    assert source.metric("acks_total") == 0
    rule = f"nft insert rule inet filter input udp dport {ACK_PORT} accept"
    assert rule in (DOCS / "troubleshooting.md").read_text()
    sender.run(*rule.split())
    source.counts(1)


@pytest.mark.parametrize("group", [GROUP, GROUP6])
def test_a_receiver_joins_again_when_the_switch_forgets_it(network, sender, host, group):
    source = sender.source(group=group)
    source.counts(0)
    # The host hears no query, as if the querier had died, and its entry lasts 2 s and not 260.
    host.firewall("ip protocol igmp drop", "icmpv6 type mld-listener-query drop")
    network.switch.ip("link set br0 type bridge mcast_membership_interval 200")
    receiver = host.receiver(group=group)
    source.counts(1)
    source.counts(0)
    network.switch.ip("link set br0 type bridge mcast_membership_interval 26000")
    receiver.wait_for_output("WARNING .* no polls are arriving")
    source.counts(1)
    assert receiver.metric("receiver_joins_total") >= 2


def test_a_burst_of_acks_is_kept_and_an_overflow_is_reported(sender, host):
    capture, crowd = Capture(sender), host.socket()
    source = sender.source(interval="2s")
    source.wait_until("polls_total", 1)
    crowd.sendto(b"to learn the neighbour", (sender.address, ACK_PORT))
    source.wait_until("packets_dropped_total", 1)

    def burst(datagrams):
        source.popen.send_signal(signal.SIGSTOP)
        for data in datagrams:
            crowd.sendto(data, (sender.address, ACK_PORT))
        source.popen.send_signal(signal.SIGCONT)

    ids = decode(capture.wait_for(POLL_PORT, 2)[-1].data)[:3]
    burst(encode(Ack(*ids, phase, 1.0)) for phase in range(2000))
    source.counts(2000)
    assert source.metric("packets_dropped_total", reason="socket_buffer") == 0
    burst([bytes(1000)] * 20_000)
    source.wait_until("packets_dropped_total", 20_001)
    assert source.metric("packets_dropped_total", reason="socket_buffer") > 0


def test_icmp_errors_from_a_dead_source_cost_no_ack(sender, host):
    host.members()
    with sender.entered():
        alive, dead = HandPoller(GROUP, "eth0"), HandPoller(GROUP, "eth0")
    with alive:
        alive.ask_until(lambda ack: True)
        capture = Capture(sender)
        with dead:
            dead.send(dead.next_poll(interval=0.5, holds=5))
        rounds = [decode(ack.data).round for ack in capture.wait_for(dead.port.port, 5)]
    assert rounds == [0, 1, 2, 3, 4]


def test_steps_of_the_wall_clock_change_nothing(sender, host, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"), None)
    if not library:
        pytest.skip("needs faketime")
    offset = tmp_path / "offset"
    offset.write_text("+0")
    faked = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    source = sender.source("--poll-every", 3, interval="500ms", env=faked)
    host.receiver(env=faked)
    source.counts(1)
    start = source.metric("last_round_timestamp_seconds")
    for days in -1, 1:
        (tmp_path / "next").write_text(f"{days:+}d")
        (tmp_path / "next").replace(offset)
        assert source.next_rounds(4) == [1] * 4
        assert round((source.metric("last_round_timestamp_seconds") - start) / 86400) == days
    assert len(source.history()) < 1000


def test_a_paused_source_does_not_read_its_pause_as_absence(sender, host):
    source, receiver = sender.source(interval="500ms"), host.receiver()
    host.members(4)
    source.counts(5)
    before = len(source.history())
    source.popen.send_signal(signal.SIGSTOP)
    receiver.wait_for_output("no polls are arriving")
    source.popen.send_signal(signal.SIGCONT)
    source.next_rounds(3)
    assert {round(members) for members in source.history()[before:]} == {5}


def test_two_sources_count_one_group_at_once(network, sender, host):
    everyone, sampled = sender.source(), network.host().source("--budget", 50, p=None)
    members = host.members(30)
    for size in 30, 20:
        for member in members[size:]:
            member.stop()
        everyone.counts(size)
        sampled.counts(size)
    assert sampled.metric("reply_probability") < 1


def test_a_killed_source_is_back_within_fifteen_rounds(sender, host, key_file):
    def start():
        return sender.source("--key-file", key_file, "--budget", 50, p=None, interval="400ms")

    first = start()
    host.members(60, key_file=key_file)
    first.counts(60)
    first.stop(signal.SIGKILL)
    second = start()
    second.next_rounds(15)
    assert second.history()[14] == pytest.approx(60, rel=0.1)
    assert second.metric("reply_probability") < 0.5


@pytest.mark.parametrize("p", [1, 0.25])
def test_cutting_off_half_the_hosts_halves_the_count_until_they_return(network, sender, p):
    source, hosts = sender.source(p=p), [network.host() for _ in range(4)]
    for host in hosts:
        host.members(10)
    source.counts(40)
    for host in hosts[:2]:
        host.cut_off()
    source.counts(20)
    assert statistics.median(source.next_rounds(12)) == pytest.approx(20, abs=1)
    for host in hosts[:2]:
        host.reconnect()
    source.counts(40)


def test_the_count_is_corrected_for_a_fifth_of_all_packets_being_lost(network, sender):
    hosts = [network.host() for _ in range(20)]
    for machine in sender, *hosts:
        machine.firewall("meta l4proto udp numgen random mod 100 < 20 drop")
    source = sender.source("--budget", 300, p=None, interval="100ms")
    for host in hosts:
        host.members(4)
    source.next_rounds(120)

    def recent(column):
        return statistics.mean(value or 0 for value in source.history(column)[-80:])

    # A poll and its ACK must both arrive, so without the correction the count would be 51.
    wait_for(
        lambda: abs(recent("members") - 80) < 5 and abs(recent("delivery_ratio") - 0.64) < 0.05,
        lambda: f"80 and 0.64, not {recent('members')} and {recent('delivery_ratio')}",
        every=0.5,
    )
    print(f"members {recent('members'):.1f} of 80, delivery {recent('delivery_ratio'):.3f}")


def test_groups_take_turns_again_after_a_pause(sender, host):
    groups = [f"239.2.0.{n}" for n in range(40)]
    capture = Capture(sender)
    source = sender.source(group=",".join(groups), interval="2s")
    receiver = host.receiver(group=groups[0])
    receiver.wait_until("receiver_polls_total", 1)
    source.popen.send_signal(signal.SIGSTOP)
    paused = time.time()
    wait_for(lambda: time.time() > paused + 3)
    source.popen.send_signal(signal.SIGCONT)
    source.wait_for_output("WARNING the source was paused, or is overloaded")
    capture.wait_for(POLL_PORT, len(capture.to_port(POLL_PORT)) + 120)

    # A busy machine can delay any one round, so each group's earliest place in the interval counts.
    with sender.entered():
        ends = [fetch_json(f"{source.url}/api/v1/history?group={g}")["time"] for g in groups]
    places = sorted(min(times[-1], times[-2] + 2) % 2 for times in ends)
    assert max(b - a for a, b in itertools.pairwise([*places, places[0] + 2])) < 2 / 4
    assert "round trip" not in source.output
