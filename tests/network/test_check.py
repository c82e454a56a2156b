"""What `headcount check` proves, and what it finds on its host."""

import re
import subprocess

import pytest

from protocol.addresses import ACK_PORT
from tests.network.machines import GROUP, GROUP6

ON_ETH0 = "--interface", "eth0"


@pytest.mark.parametrize("group", [GROUP, GROUP6, "ff12::1"])
def test_the_way_back_is_proved_and_the_check_is_no_member(sender, host, key_file, group):
    host.firewall("udp dport != 7400 drop")
    source = sender.source("--key-file", key_file, group=group)
    source.counts(0)
    report = host.check(*ON_ETH0, "--key-file", key_file, group=group)
    assert report.returncode == 0, report.stdout
    assert "confirms that a test ACK arrived" in report.stdout
    assert source.metric("acks_total") == source.metric("packets_dropped_total") == 0


@pytest.mark.parametrize(
    ("where", "rule", "cause"),
    [
        ("sender", f"udp dport {ACK_PORT} drop", "ACKs do not reach"),
        ("sender", f"udp dport {ACK_PORT} reject", "ACKs do not reach"),
        ("sender", "udp sport 7400 drop", "ACKs do not reach"),
        ("host", f"udp dport {ACK_PORT} drop", "This host's own firewall"),
    ],
)
def test_a_blocked_way_back_fails_the_check(sender, host, where, rule, cause):
    if where == "host":
        host.firewall(rule, hook="output")
    else:
        sender.firewall(rule)
    sender.source().wait_until("polls_total", 1)
    report = host.check(*ON_ETH0)
    assert report.returncode == 1
    assert f"1. {cause}" in report.stdout


def test_one_of_two_sources_that_is_out_of_reach_fails_it(network, sender, host):
    spare = network.host()
    spare.firewall(f"udp dport {ACK_PORT} drop")
    for machine in sender, spare:
        machine.source().wait_until("polls_total", 1)
    report = host.check(*ON_ETH0)
    assert report.returncode == 1
    assert f"1. ACKs do not reach {spare.address}" in report.stdout


def test_a_lossy_way_back_passes(sender, host):
    sender.firewall(f"udp dport {ACK_PORT} numgen inc mod 3 < 2 drop")
    sender.source().wait_until("polls_total", 1)
    assert host.check(*ON_ETH0).returncode == 0


def test_it_cannot_tell_with_the_first_release_and_sends_it_nothing(sender, host, first_release):
    source = sender.source(env=first_release)
    source.wait_until("polls_total", 1)
    report = host.check(*ON_ETH0)
    assert report.returncode == 0
    assert "cannot tell" in report.stdout
    assert source.metric("packets_dropped_total") == 0


@pytest.mark.needs("sleep")
def test_an_application_in_another_network_namespace_is_found(network, sender, host):
    container = network.host()
    container.subscribe("239.4.5.6")
    with container.entered():
        inside = container.running.enter_context(subprocess.Popen(["sleep", "300"]))
    container.running.callback(inside.kill)
    report = host.check("--passive", group="239.4.5.6")
    assert report.returncode == 1
    assert re.search(rf"1\. .*sleep \(process {inside.pid}\), as in a container", report.stdout)
    assert "container" in host.check("--passive", group="239.4.5.7").stdout


def test_a_passive_receiver_warns_of_silence_only_while_an_application_is_subscribed(network):
    idle, watching, misled = network.host(), network.host(), network.host()
    quiet = idle.receiver("--passive", interface=None)
    quiet.wait_for_output("answering polls")
    for machine in watching, misled:
        machine.subscribe()
    warned = (
        watching.receiver("--passive", interface=None),
        misled.receiver("--passive", interface="lo"),
    )
    warned[0].wait_for_output("WARNING .*an application is subscribed on eth0.*check --passive")
    warned[1].wait_for_output("WARNING .*an application is subscribed on eth0.*--interface")
    assert "no polls" not in quiet.output
    report = watching.check("--passive").stdout
    assert "subscribed on eth0" in report
    assert "No application" not in report
