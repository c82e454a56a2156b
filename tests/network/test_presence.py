"""Real hosts that zap, lose packets and die."""

import random
import signal
import statistics
import time

from tests.network.machines import GROUP, Capture
from tests.support import fetch_json, wait_for

INTERVAL = 0.4


def roster(source):
    with source.machine.entered():
        return fetch_json(f"{source.url}/api/v1/members?group={GROUP}")["members"]


def test_a_viewer_who_zaps_away_and_back_is_no_lost_packet(network, sender):
    rng, hosts = random.Random(1), [network.host() for _ in range(16)]
    for host in hosts:
        host.members(passive=True)
    players = {host: host.subscribe() for host in hosts}
    source = sender.source(p=None, interval=INTERVAL)
    source.counts(16)

    # Viewers act just after a poll, so that who was there at each poll is known for certain.
    capture, away, truth = Capture(sender), {}, {}
    for _ in range(100):
        polls = len(capture.to_port(7400))
        wait_for(lambda n=polls: len(capture.to_port(7400)) > n, every=0.005)
        truth[time.time()] = len(players)
        wait_for(lambda: time.time() > max(truth) + INTERVAL / 4, every=0.005)
        for host in hosts:
            if host in players and rng.random() < 0.04:
                players.pop(host).close()
                away[host] = rng.randint(2, 7)
            elif host in away:
                away[host] -= 1
                if not away[host]:
                    del away[host]
                    players[host] = host.subscribe()
    source.next_rounds(2)
    with sender.entered():
        history = fetch_json(f"{source.url}/api/v1/history?group={GROUP}")
    rows = list(zip(history["time"], history["members"], strict=True))
    errors = [
        min(rows, key=lambda row: abs(row[0] - polled - INTERVAL))[1] - size
        for polled, size in truth.items()
    ]
    bias, rmse = statistics.mean(errors), statistics.mean(e**2 for e in errors) ** 0.5
    print(f"bias {bias:.3f}, RMSE {rmse:.3f}, delivery {source.metric('delivery_ratio'):.3f}")
    assert min(truth.values()) < 14
    assert abs(bias) <= 0.15
    assert rmse <= 0.5
    assert source.metric("delivery_ratio") >= 0.98


def test_under_loss_only_the_killed_server_is_named(network, sender, tmp_path):
    hosts, file = [network.host() for _ in range(5)], tmp_path / "servers.txt"
    names = [f"srv-{n}" for n in range(38)]
    for n, name in enumerate(names):
        hosts[n % 3].members(name=name)
    hosts[3].members()
    victim = hosts[4].receiver("--name", "<b>服务器</b>")
    victim.wait_for_output("answering polls")
    file.write_text("\n".join([*names, hosts[3].address, "<B>服务器</B>"]))
    sender.firewall("udp dport 7401 numgen random mod 100 < 5 drop")
    source = sender.source("--expect", file, p=None, interval=INTERVAL)
    source.wait_until("member_present", 40)

    def missing():
        return [member["name"] for member in roster(source) if member["state"] == "missing"]

    end = len(source.history()) + 80
    while len(source.history()) < end:
        assert missing() == []
        source.next_rounds(1)
    victim.stop(signal.SIGKILL)
    killed = len(source.history())
    assert wait_for(missing) == ["<b>服务器</b>"]
    print(f"named after {len(source.history()) - killed} rounds")
    assert len(source.history()) - killed <= 12
    metrics = source.scrape()
    assert metrics.get("headcount_member_present", member="<B>服务器</B>") == 0
    assert (metrics.get("headcount_members_missing"), metrics.get("headcount_members")) == (1, 39)

    file.write_text("")
    source.popen.send_signal(signal.SIGHUP)
    source.wait_for_output("keeping the old expected members")
    file.write_text("srv-0\nsrv-99")
    source.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: missing() == ["srv-99"], missing)
    assert source.scrape().text.count("headcount_member_present{") == 2


def test_a_receiver_of_the_first_release_is_listed_by_address(sender, host, first_release):
    source = sender.source("--roster")
    receiver = host.receiver(env=first_release)
    (member,) = wait_for(lambda: roster(source))
    assert (member["name"], member["address"], member["state"]) == (None, host.address, "present")
    assert "headcount_members_missing" not in source.scrape().text
    assert receiver.metric("receiver_packets_dropped_total") == 0
