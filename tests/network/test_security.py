"""Keys, replays, forged senders and floods, all inside the test's own namespaces."""

import itertools
import random
import re
import signal
import socket
import struct
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from agent_common.host.sockets import IP_PKTINFO
from agent_common.key_file import load_keys, new_key_line
from protocol.addresses import ACK_PORT, POLL_PORT
from protocol.codec import decode, encode
from protocol.keys import Key
from protocol.messages import Ack
from protocol.sampling import RING
from receiver_agent.member import MAX_REPLIES_PER_SECOND, REPLY_BURST
from tests.network.machines import GROUP, Capture
from tests.receiver.poller import HandPoller
from tests.support import fetch, wait_for

POLLS, ACKS = "receiver_polls_total", "receiver_acks_total"
DROPPED = "receiver_packets_dropped_total"


def socket_posing_as(machine, address, port=ACK_PORT):
    sock = machine.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TRANSPARENT, 1)
    sock.bind((address, port))
    return sock


def reload(daemon, path, text, outcome="keys reloaded"):
    before = daemon.output.count(outcome)
    path.write_text(text)
    daemon.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.output.count(outcome) > before, outcome)


def resident_kb(daemon):
    return int(
        re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{daemon.popen.pid}/status").read_text())[1]
    )


def test_only_holders_of_the_key_are_counted(sender, host, key_file, tmp_path):
    (tmp_path / "other").write_text(new_key_line())
    source = sender.source("--key-file", key_file)
    host.members(2, key_file=key_file)
    without, wrong = host.receiver(), host.receiver("--key-file", tmp_path / "other")
    for receiver, cause in (without, "this side has no key"), (wrong, "not in the key file"):
        receiver.wait_until(DROPPED, 3, reason="unauthenticated")
        assert receiver.output.count(cause) == 1
        assert receiver.metric(ACKS) == 0
    source.counts(2)


def test_keys_rotate_with_no_gap_and_never_show(sender, host, tmp_path):
    old, new = new_key_line() + "\n", new_key_line() + "\n"
    ours, theirs = tmp_path / "source.key", tmp_path / "receiver.key"
    ours.write_text(old)
    theirs.write_text(old)
    source = sender.source("--key-file", ours, interval="500ms")
    receiver = host.receiver("--key-file", theirs)
    source.counts(1)
    before = len(source.history())

    for step in (
        (receiver, theirs, old + new),
        (source, ours, new),
        (receiver, theirs, new),
        (receiver, theirs, f"x{new}", "keeping the old keys"),
        (source, ours, f"x{new}", "keeping the old keys"),
    ):
        reload(*step)
        source.next_rounds(2)
    assert {round(members) for members in source.history()[before:]} == {1}
    assert source.metric("packets_dropped_total", reason="unauthenticated") == 0
    assert receiver.metric(DROPPED) == 0

    with sender.entered():
        shown = fetch(f"{source.url}/api/v1/groups")
    for daemon in source, receiver:
        shown += daemon.output + daemon.scrape().text
        shown += Path(f"/proc/{daemon.popen.pid}/cmdline").read_text()
    assert "without a key" not in shown
    assert all(line[12:28] not in shown for line in (old, new))


def test_replayed_polls_get_no_reply(network, sender, host, key_file):
    receiver, capture = host.receiver("--key-file", key_file), Capture(host)
    source = sender.source("--key-file", key_file)
    source.counts(1)
    first = len(capture.to_port(POLL_PORT))
    recorded = [poll.data for poll in capture.wait_for(POLL_PORT, first + 3)[first : first + 3]]
    source.stop()
    receiver.wait_for_output("no polls are arriving")
    acks, stranger = receiver.metric(ACKS), network.host()
    for address, reason in (sender.address, "duplicate"), (stranger.address, "unauthenticated"):
        sock = socket_posing_as(stranger, address)
        for data in recorded:
            sock.sendto(data, (GROUP, POLL_PORT))
        receiver.wait_until(DROPPED, 3, reason=reason)
    assert receiver.metric(ACKS) == acks

    restarted = sender.source("--key-file", key_file, interval="1s")
    restarted.next_rounds(1)
    assert round(restarted.history()[0]) == 1


def test_replayed_acks_and_acks_outside_the_slice_are_not_counted(sender, host, key_file):
    keys, capture, sock = load_keys(key_file), Capture(sender), host.socket()
    source = sender.source("--key-file", key_file, p=0.5)
    (member,) = host.members(key_file=key_file)
    source.counts(1)
    member.stop()
    source.counts(0)
    counted, dropped = source.metric("acks_total"), source.metric("packets_dropped_total")
    replays = [ack.data for ack in capture.to_port(ACK_PORT)]
    for data in replays:
        sock.sendto(data, (sender.address, ACK_PORT))
    source.wait_until("packets_dropped_total", dropped + len(replays))

    def refused_as_outside():
        poll = decode(capture.to_port(POLL_PORT)[-1].data, keys)
        ack = Ack(*poll[:3], phase=(poll.slice.cursor - 1) % RING, age=1.0)
        sock.sendto(encode(ack, keys.signing), (sender.address, ACK_PORT))
        return source.metric("packets_dropped_total", reason="outside_slice")

    wait_for(refused_as_outside)
    assert source.next_rounds(2)[-1] < 0.5
    assert source.metric("acks_total") == counted


def test_a_poll_from_the_subnets_broadcast_address_gets_no_reply(sender, host):
    receiver, capture = host.receiver(), Capture(host)
    forger = socket_posing_as(sender, "0.0.0.0")
    info = socket.IPPROTO_IP, IP_PKTINFO, struct.pack("4x4s4x", socket.inet_aton("10.77.255.255"))
    with sender.entered(), HandPoller(GROUP, "eth0") as poller:
        poller.ask_until(lambda ack: True)
        forger.sendmsg([poller.next_poll()], [info], 0, (GROUP, POLL_PORT))
        receiver.wait_for_output("cannot send an ACK to 10.77.255.255:7401: Permission denied")
        # The failed send must not cost the next one.
        number = decode(poll := poller.next_poll()).round
        poller.send(poll)
        wait_for(lambda: poller.read().round == number, every=0)
    assert {datagram.to for datagram in capture.all()} == {GROUP, sender.address}


def test_forged_polls_draw_no_more_than_the_cap(sender, host):
    receiver = host.receiver()
    with sender.entered(), HandPoller(GROUP, "eth0") as poller:
        poller.ask_until(lambda ack: True)
        started, before = time.monotonic(), receiver.metric(ACKS)
        for _ in range(1000):
            poller.send(poller.next_poll())
            time.sleep(0.001)
    receiver.wait_for_output("withholding ACKs")
    sent = receiver.metric(ACKS) - before
    assert sent <= REPLY_BURST + MAX_REPLIES_PER_SECOND * (time.monotonic() - started) + 1


@contextmanager
def idle_connections(daemon, count):
    address = "127.0.0.1", int(daemon.url.rpartition(":")[2])
    with ExitStack() as stack:
        with daemon.machine.entered():
            for _ in range(count):
                stack.enter_context(socket.create_connection(address))
        yield


def bad_datagrams(recorded, keys, rng):
    """Garbage, truncated, wrongly keyed and replayed, in turn."""
    for data in rng.choices(recorded, k=500):
        yield rng.randbytes(rng.randrange(300))
        yield data[: rng.randrange(len(data))]
        yield encode(decode(data, keys), Key(rng.randbytes(32)))
        yield data


def test_both_daemons_ride_out_a_million_bad_datagrams(network, sender, host, key_file):
    keys, rng, capture = load_keys(key_file), random.Random(1), Capture(sender)
    source = sender.source("--key-file", key_file, p=0.25, interval="400ms")
    receiver = host.receiver("--key-file", key_file)
    crowd = network.host()
    crowd.members(19, key_file=key_file)
    source.counts(20)

    # The flood takes the source's own address, so that replays get past the check of the sender.
    # The crowd is spared it, as nineteen more readers in this process would only slow the test.
    stranger = network.host()
    crowd.firewall(f"ether saddr {stranger.mac} drop")
    as_source, as_itself = socket_posing_as(stranger, sender.address), stranger.socket()
    polls, acks = (
        itertools.cycle(bad_datagrams([each.data for each in capture.to_port(port)], keys, rng))
        for port in (POLL_PORT, ACK_PORT)
    )

    def flood(datagrams):
        with idle_connections(source, 200), idle_connections(receiver, 200):
            for _ in range(datagrams // 50_000):
                for _ in range(25_000):
                    as_source.sendto(next(polls), (GROUP, POLL_PORT))
                    as_itself.sendto(next(acks), (sender.address, ACK_PORT))
                assert source.metric("polls_total") and receiver.metric(POLLS)
            return [resident_kb(source), resident_kb(receiver)]

    warm, *_, after = [flood(250_000) for _ in range(4)]
    round_under_way, lap = 1, 4
    assert source.next_rounds(round_under_way + lap)[-1] == pytest.approx(20, abs=0.5)
    assert all(now - then < 2000 for then, now in zip(warm, after, strict=True))
    assert source.metric("packets_dropped_total") > 450_000
    assert receiver.metric(DROPPED) > 20_000
    for daemon in source, receiver:
        assert len(daemon.output.splitlines()) < 30
        assert daemon.stop() == 0
