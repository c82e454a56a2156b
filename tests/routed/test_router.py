"""Counting across a real multicast router."""

import pytest

from tests.network.machines import Capture
from tests.routed.applications import Encoder, Player
from tests.support import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("router")]

ANY_SOURCE, SOURCE_SPECIFIC, IPV6 = "239.80.0.", "232.80.0.", "ff15::"
POLL_PORT = 7400
# An emulated router on a busy machine can hold a packet for tenths of a second.
INTERVAL = "1s"


def wait_for_labels(source, **wanted):
    """Wait until the count and its labels are these, and no other label has a member."""

    def shown():
        metrics = source.scrape()
        labels = [s for s in metrics.samples if s.name == "headcount_label_members"]
        members = {s.labels["label"]: round(s.value) for s in labels if round(s.value)}
        return metrics.get("headcount_members"), members

    expected = sum(wanted.values()), wanted
    wait_for(lambda: shown() == expected, lambda: f"{expected}, from {shown()}", every=0.2)


def assert_unanswered(source, group):
    """No ACK comes in three whole rounds."""
    acks = source.metric("acks_total")
    source.next_rounds(4, group=group)
    assert source.metric("acks_total") == acks


@pytest.mark.parametrize("prefix", [ANY_SOURCE, IPV6], ids=["ipv4", "ipv6"])
def test_members_on_both_sides_are_counted(router, near, far, prefix):
    group = router.group(prefix)
    source = near().source(group=group, interval=INTERVAL)
    near().members(2, group=group, label="near")
    hosts = [far() for _ in range(5)]
    capture = Capture(hosts[0])
    members = [host.members(group=group, label="far")[0] for host in hosts]
    wait_for_labels(source, near=2, far=5)
    assert {poll.ttl for poll in capture.wait_for(POLL_PORT)} == {31}

    for member in members[:3]:
        member.stop()
    source.counts(4)


def test_a_source_specific_join_brings_one_hosts_polls(router, near, far):
    group, sender, host = router.group(SOURCE_SPECIFIC), near(), far()
    source, other = (each.source(group=group, interval=INTERVAL) for each in (sender, near()))
    capture = Capture(host)
    host.members(3, group=group, source=sender.address)
    source.counts(3)

    other.counts(0)
    assert_unanswered(other, group)
    # It is the router that holds the other's polls back, not the host.
    assert {poll.sender for poll in capture.to_port(POLL_PORT)} == {sender.address}


@pytest.mark.parametrize(
    "prefix", [ANY_SOURCE, SOURCE_SPECIFIC, IPV6], ids=["any-source", "source-specific", "ipv6"]
)
def test_a_passive_host_comes_and_goes(router, near, far, prefix):
    group, sender, host = router.group(prefix), near(), far()
    Encoder(sender, group)
    source = sender.source(group=group, interval=INTERVAL)
    host.receiver("--passive", group=group).wait_for_output("answering polls")
    source.counts(0)
    assert_unanswered(source, group)

    for _ in range(2):
        player = Player(host, group, sender.address if prefix == SOURCE_SPECIFIC else None)
        player.wait_for_stream()
        source.counts(1)
        # The router goes on forwarding for a while, and the count must not wait for it.
        player.stop()
        source.counts(0)
        assert_unanswered(source, group)
        assert group not in host.ip("maddress show dev eth0").split()


def test_polls_from_another_host_follow_a_source_specific_player(router, near, far):
    group, encoder, poller, hosts = router.group(SOURCE_SPECIFIC), near(), near(), [far(), far()]
    Encoder(encoder, group)
    source = poller.source(group=group, interval=INTERVAL)
    for host in hosts:
        host.members(group=group, passive=True, polls_from=poller.address)
    players = [Player(host, group, encoder.address) for host in hosts]
    source.counts(2)
    assert players[0].wait_for_stream() == {encoder.address}

    players[0].stop()
    source.counts(1)
    wait_for(lambda: not hosts[0].is_joined(group), "the receiver to leave")
    flags = "--passive", "--polls-from", poller.address, "--duration", 4
    assert "confirms that a test ACK arrived" in hosts[1].check(*flags, group=group).stdout


@pytest.mark.parametrize("prefix", [ANY_SOURCE, IPV6], ids=["ipv4", "ipv6"])
def test_a_ttl_too_small_counts_the_near_side_alone(router, near, far, prefix):
    group, host = router.group(prefix), far()
    capture = Capture(host)
    near().members(2, group=group, label="near")
    host.members(3, group=group, label="far")
    short, enough = (near().source("--ttl", n, group=group, interval=INTERVAL) for n in (1, 2))
    wait_for_labels(enough, near=2, far=3)

    short.next_rounds(3, group=group)
    wait_for_labels(short, near=2)
    reached = enough.machine.address6 if prefix == IPV6 else enough.machine.address
    assert {(poll.sender, poll.ttl) for poll in capture.to_port(POLL_PORT)} == {(reached, 1)}
