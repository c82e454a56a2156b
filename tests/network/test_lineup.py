"""A playlist, passive receivers and real subscribers."""

import resource
import signal

import pytest

from protocol.addresses import ACK_PORT
from tests.network.machines import Capture
from tests.support import fetch_json, refusal, wait_for

NEWS, SPORT, FILMS, KIDS, RADIO = "239.3.0.1", "239.3.0.2", "232.3.0.3", "239.3.0.4", "ff15::3:5"


def playlist(channels):
    entries = (f'#EXTINF:-1 group-title="TV",{name}\n{url}\n' for name, url in channels.items())
    return "#EXTM3U\n" + "".join(entries)


def board(source):
    with source.machine.entered():
        groups = fetch_json(f"{source.url}/api/v1/groups")["groups"]
    return {group["name"]: group["members"] for group in groups}


def shows(source, wanted):
    wait_for(lambda: board(source) == wanted, lambda: f"{wanted}, not {board(source)}", every=0.2)


def reload(daemons, said="line-up reloaded"):
    for daemon in daemons:
        before = daemon.output.count(said)
        daemon.popen.send_signal(signal.SIGHUP)
        wait_for(lambda d=daemon, n=before: d.output.count(said) > n, lambda d=daemon: d.output)


def test_each_channel_is_counted_by_name_before_and_after_a_reload(network, sender, tmp_path):
    hosts, encoder, file = [network.host() for _ in range(3)], "10.77.9.9", tmp_path / "tv.m3u"
    channels = {
        "新闻": f"rtp://@{NEWS}:1234",
        "Sport": f"udp://@{SPORT}:7400",
        "Films": f"rtp://{encoder}@{FILMS}:1234",
        "Kids": f"udp://{KIDS}:1234",
    }
    file.write_text(playlist(channels))
    captures = [Capture(host) for host in hosts]
    source = sender.source("--lineup", file, group=None, p=None, interval="300ms")
    flags = "--lineup", file, "--passive", "--polls-from", sender.address
    daemons = [source, *(host.receiver(*flags, group=None, interface=None) for host in hosts)]
    for host in hosts:
        host.subscribe(NEWS, port=1234)
    hosts[0].subscribe(SPORT, port=7400)
    hosts[1].subscribe(FILMS, encoder, port=1234)
    hosts[2].subscribe(RADIO, port=1234)
    shows(source, {"新闻": 3, "Sport": 1, "Films": 1, "Kids": 0})
    assert f"counting 4 groups from {file}" in source.output
    report = hosts[0].check(*flags, group=None)
    assert report.returncode == 0, report.stdout
    assert "2 pass and 0 fail, and 2 have no application subscribed" in report.stdout

    rounds = len(source.history(group=NEWS))
    changed = {
        "News": channels["新闻"],
        "Sport": channels["Sport"],
        "Radio": f"udp://[{RADIO}]:1234",
    }
    file.write_text(playlist(changed))
    reload(daemons)
    shows(source, {"News": 3, "Sport": 1, "Radio": 1})
    assert {round(members) for members in source.history(group=NEWS)[rounds:]} == {3}
    metrics = source.scrape()
    assert (
        metrics.get("headcount_group_info", group=f"{NEWS}:7400", name="News", category="TV") == 1
    )
    assert FILMS not in metrics.text + daemons[2].scrape().text

    for spoil in lambda: file.write_text(""), lambda: file.write_bytes(b"\xff\0"), file.unlink:
        spoil()
        reload(daemons[:2], "WARNING keeping the old line-up")
    shows(source, {"News": 3, "Sport": 1, "Radio": 1})

    file.write_text(playlist(channels))
    reload(daemons)
    shows(source, {"新闻": 3, "Sport": 1, "Films": 1, "Kids": 0})
    sent = {(it.to, it.port) for capture in captures for it in capture.all() if it.port != ACK_PORT}
    assert {(NEWS, 7400), (SPORT, 7500)} <= sent
    assert not [(to, port) for to, port in sent if port == 1234 or (to, port) == (SPORT, 7400)]


def test_a_lineup_gives_each_stream_its_interface(sender, host, tmp_path):
    host.ip(f"link add feedb type veth peer name feedb netns {sender.path}")
    for number, machine in enumerate((sender, host), start=1):
        machine.ip(f"address add 192.168.9.{number}/24 dev feedb", "link set feedb up")
    file = tmp_path / "feeds.csv"
    file.write_text(f"name,address,port,interface\nA,{NEWS},1234,\nB,{SPORT},1234,feedb\n")
    capture, source = Capture(host), sender.source("--lineup", file, group=None)
    host.members(group=(), lineup=file)
    shows(source, {"A": 1, "B": 1})
    assert SPORT not in {datagram.to for datagram in capture.all()}

    file.write_text(f"name,address,interface\nB,{SPORT},nope\n")
    reload(
        [source],
        'keeping the old line-up: the line-up\'s interface for 239.3.0.2: no interface "nope"',
    )


def open_files(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.mark.needs("prlimit")
def test_a_thousand_groups_work_on_a_default_host_with_a_short_log(sender, host):
    groups = "239.4.0.1-239.4.3.232"
    source = sender.source(group=groups, interval="2s")
    limited = "prlimit", "--nofile=1024:4096"
    receiver = host.receiver(group=groups, prefix=limited)

    def counts():
        return [s.value for s in source.scrape().samples if s.name == "headcount_members"]

    wait_for(lambda: counts() == [1] * 1000, lambda: receiver.output, every=2)
    assert len(source.output.splitlines()) < 15 > len(receiver.output.splitlines())


def test_a_limit_that_is_too_low_is_named(host):
    with host.entered():
        flags = "--group", "239.4.0.0/23", "--interface", "eth0"
        line = refusal("receiver", *flags, preexec_fn=open_files(256, 256))
    assert "the limit is 256; run `ulimit -n" in line
    host.sysctl("net.ipv4.igmp_max_memberships", 0)
    host.receiver().wait_for_output("WARNING .*cannot join.*igmp_max_memberships")
