"""Groups that applications join for one sender, polled from another host."""

import pytest

from tests.support import wait_for

SSM, SSM6 = "232.7.7.7", "ff35::8000:7"


@pytest.fixture
def encoder(network):
    return network.host()


@pytest.mark.parametrize("group", [SSM, SSM6, "239.7.7.7"])
def test_the_count_is_the_subscribed_hosts_and_no_join_outlasts_them(
    network, sender, encoder, group
):
    source, hosts = sender.source(group=group), [network.host() for _ in range(3)]
    for host in hosts:
        host.members(
            group=group, interface=None, passive=True, polls_from=sender.address_for(group)
        )
    source.counts(0)
    assert not any(host.is_joined(group) for host in hosts)
    players = [host.subscribe(group, encoder.address_for(group)) for host in hosts[:2]]
    source.counts(2)
    for left, (host, player) in zip((1, 0), zip(hosts, players, strict=False), strict=True):
        player.close()
        source.counts(left)
        wait_for(lambda host=host: not host.is_joined(group), "the receiver to leave")
        wait_for(lambda host=host: not network.forwards(group, host), "the stream to stop")


def test_two_agents_do_not_keep_each_other_joined(network, sender, host, encoder):
    sources = sender.source(group=SSM), encoder.source(group=SSM)
    for pollers in [sender.address], [sender.address, encoder.address]:
        host.members(group=SSM, passive=True, polls_from=pollers)
    player = host.subscribe(SSM, encoder.address)
    for source in sources:
        source.counts(2)
    player.close()
    wait_for(lambda: not host.is_joined(SSM), "both to leave")
    for source in sources:
        source.counts(0)


def test_a_source_on_the_encoder_and_a_spare_elsewhere_both_count(network, sender, host, encoder):
    sources = encoder.source(group=SSM), sender.source(group=SSM)
    host.subscribe(SSM, encoder.address)
    host.receiver("--passive", group=SSM, env={"HEADCOUNT_POLLS_FROM": sender.address})
    network.host().members(group=SSM, source=encoder.address, polls_from=sender.address)
    for source in sources:
        source.counts(2)


def test_a_receiver_that_joins_by_itself_names_the_poller(network, sender, host):
    host.members(group=SSM, polls_from=sender.address)
    source = sender.source(group=SSM)
    source.counts(1)
    assert f"grp {SSM} src {sender.address}" in network.switch.run("bridge", "-d", "mdb", "show")
    source.next_rounds(8, group=SSM)
    assert "nobody has answered" not in source.output


@pytest.mark.parametrize("group", [SSM, SSM6, "239.7.7.7"])
def test_without_the_flag_each_names_the_cause_and_the_cure(sender, host, encoder, group):
    own, stream = sender.address_for(group), encoder.address_for(group)
    source = sender.source(group=group)
    receiver = host.receiver("--passive", group=group, interface=None)
    host.subscribe(group, stream)
    source.wait_until("polls_total", 1)
    report = host.check("--passive", group=group)
    assert report.returncode == 1
    assert f"1. The application's join is source-specific, for {stream}" in report.stdout
    assert "--polls-from" in report.stdout
    assert host.check("--passive", "--polls-from", own, group=group).returncode == 0
    receiver.wait_for_output(f"WARNING .*source-specific, for {stream} alone.*--polls-from")
    if group in (SSM, SSM6):
        source.stop()
        sender.source(group=group).wait_for_output(f"WARNING .*source-specific.*--polls-from {own}")
