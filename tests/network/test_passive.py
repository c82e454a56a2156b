"""`--passive`, beside an unmodified iperf."""

import re
import subprocess

import pytest

from tests.network.machines import GROUP, GROUP6
from tests.programs import require
from tests.support import wait_for


def iperf(machine, *flags):
    require("iperf")
    with machine.entered():
        process = subprocess.Popen(["iperf", "--udp", *flags], stdout=subprocess.PIPE, text=True)
    machine.running.enter_context(process)
    machine.running.callback(process.kill)
    return process


@pytest.mark.parametrize(
    ("group", "specific"),
    [(GROUP, False), (GROUP6, False), ("232.1.2.3", True), ("ff35::8000:1", True)],
)
def test_counts_while_the_application_is_subscribed(network, sender, host, group, specific):
    family = ["--ipv6_domain"] if ":" in group else []
    only = ["--ssm-host", sender.address6 if family else sender.address] if specific else []
    for machine in sender, host:
        machine.ip("route add 224.0.0.0/4 dev eth0")
    source = sender.source(group=group, interval="500ms")
    receiver = host.receiver("--passive", group=group, interface=None)
    receiver.wait_for_output("answering polls")
    assert source.next_rounds(2, group=group)[-1] == 0
    assert not network.forwards(group, host)

    player = iperf(host, "--server", "--bind", group, *family, *only)
    wait_for(lambda: group in host.ip("maddress show dev eth0"), "iperf to join", every=0.01)
    assert source.next_rounds(3, group=group)[-1] == pytest.approx(1, abs=0.49)

    iperf(sender, "--client", group, *family, "--time", "1", "--bandwidth", "100pps")
    summary = next(match for line in player.stdout if (match := re.search(r"(\d+)/ *(\d+) ", line)))
    lost, sent = map(int, summary.groups())
    assert lost == 0
    assert sent > 50

    player.kill()
    player.wait()
    assert source.next_rounds(3, group=group)[-1] == pytest.approx(0, abs=0.49)
    wait_for(lambda: not network.forwards(group, host), "the switch to stop the stream")
    assert receiver.metric("receiver_joins_total") == 0


def test_keeps_to_the_interface_and_source_that_it_was_given(network, sender, host):
    source = sender.source()
    host.members(passive=True, interface="lo", label="wrong interface")
    host.members(passive=True, source="10.77.9.9", label="wrong source")
    host.members(passive=True, source=sender.address, label="right")
    host.members(label="application")
    source.counts(2)
    source.next_rounds(3)
    labels = {s.labels["label"] for s in source.scrape().samples if "label" in s.labels}
    assert labels == {"right", "application"}
