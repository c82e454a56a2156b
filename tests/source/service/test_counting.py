"""A source process counts real receivers over loopback multicast."""

import re
import signal
import socket
import subprocess
import time
from contextlib import ExitStack

import pytest

from agent_common.key_file import new_key_line
from receiver_agent import ThreadedReceiver
from tests.support import (
    Process,
    fetch,
    fetch_json,
    fresh_group,
    scrape,
    start_source,
    wait_for,
    wait_for_metric,
)

EVERYONE = "--probability", 1, "--interval", "500ms"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def join(stack, group, count=1, **options):
    receivers = (ThreadedReceiver(group, interface="lo", **options) for _ in range(count))
    return [stack.enter_context(receiver) for receiver in receivers]


def estimates(source, group):
    return fetch_json(f"{source.url}/api/v1/history?group={group}")["members"]


@pytest.mark.slow
def test_forty_processes_are_forty_and_then_twenty_five(stack):
    group = fresh_group()
    receivers = [
        stack.enter_context(Process("receiver", "--group", group, "--interface", "lo"))
        for _ in range(40)
    ]
    for receiver in receivers:
        receiver.wait_for_output("answering polls")
    source = stack.enter_context(start_source("--group", group, "--probability", 1))
    wait_for_metric(source.url, "headcount_members", 40)

    for receiver in receivers[:15]:
        receiver.stop(signal.SIGKILL)
    killed = len(estimates(source, group))
    wait_for(lambda: len(estimates(source, group)) >= killed + 5)
    assert 25 in [round(estimate) for estimate in estimates(source, group)[killed : killed + 5]]
    wait_for_metric(source.url, "headcount_members", 25)


@pytest.mark.needs("promtool")
def test_promtool_accepts_a_live_scrape_with_a_hostile_label(stack):
    group, label = fresh_group(), 'é "a" \\n <b>}'
    join(stack, group, 2, label=label)[0].report(degraded=True)
    source = stack.enter_context(start_source("--group", group, "--interval", "250ms"))
    wait_for_metric(source.url, "headcount_degraded_ratio", lambda share: 0.4 < share < 0.6)
    metrics = wait_for_metric(source.url, "headcount_label_members", 2, label=label)
    command = ["promtool", "check", "metrics"]
    result = subprocess.run(command, input=metrics.text, capture_output=True, text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
    assert metrics.get("headcount_budget_acks_per_second") == 100
    assert abs(metrics.get("headcount_last_round_timestamp_seconds") - time.time()) < 30


def test_heartbeats_keep_the_count_between_polls(stack):
    group = fresh_group()
    join(stack, group, 5)
    source = stack.enter_context(start_source("--group", group, *EVERYONE, "--poll-every", 8))

    def heartbeats():
        metrics = scrape(source.url)
        return metrics.get("headcount_acks_total") - 5 * metrics.get("headcount_polls_total")

    wait_for(lambda: heartbeats() >= 5 * 8, "more ACKs than the polls alone would draw")
    wait_for_metric(source.url, "headcount_members", 5)


@pytest.mark.slow
def test_a_hundred_groups_are_counted_apart(stack):
    prefix = fresh_group().rpartition(".")[0]
    groups = [f"{prefix}.{i}:7400" for i in range(100)]
    for every in (2, 3, 5):
        join(stack, groups[::every])
    truth = [sum(i % every == 0 for every in (2, 3, 5)) for i in range(100)]
    variables = {"HEADCOUNT_GROUP": ",".join(groups)}
    source = stack.enter_context(start_source("--probability", 1, env=variables))

    def counts():
        return [group["members"] for group in fetch_json(f"{source.url}/api/v1/groups")["groups"]]

    wait_for(lambda: counts() == truth, lambda: f"{truth}, not {counts()}", every=0.5)


def test_keys_rotate_on_sighup_and_a_bad_file_keeps_the_old_ones(stack, tmp_path):
    group, old, new = fresh_group(), new_key_line(), new_key_line()
    ours, theirs = tmp_path / "source.key", tmp_path / "receiver.key"
    for line, count in (old, 1), (new, 2):
        theirs.write_text(line)
        join(stack, group, count, key_file=theirs)
    ours.write_text(old)
    source = stack.enter_context(start_source("--group", group, *EVERYONE, "--key-file", ours))
    wait_for_metric(source.url, "headcount_members", 1)

    ours.write_text(new.replace(":", "=", 1))
    source.popen.send_signal(signal.SIGHUP)
    source.wait_for_output("keeping the old keys")
    acks = scrape(source.url).get("headcount_acks_total")
    wait_for_metric(source.url, "headcount_acks_total", lambda now: now >= acks + 3)
    wait_for_metric(source.url, "headcount_members", 1)

    ours.write_text(new)
    source.popen.send_signal(signal.SIGHUP)
    wait_for_metric(source.url, "headcount_members", 2)

    shown = source.output + scrape(source.url).text + fetch(f"{source.url}/api/v1/groups")
    assert not re.search("[0-9a-f]{32}", shown)
    assert "without a key" not in shown


def test_garbage_is_counted_whether_it_is_read_or_overflows_the_buffer(stack):
    group, sent = fresh_group(), 30_000
    join(stack, group)
    source = stack.enter_context(start_source("--group", group, *EVERYONE))
    port = int(source.wait_for_output(r"UDP port (\d+)")[1])
    wait_for_metric(source.url, "headcount_members", 1)

    source.popen.send_signal(signal.SIGSTOP)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(sent):
            sender.sendto(bytes(1000), ("127.0.0.1", port))
    source.popen.send_signal(signal.SIGCONT)

    name = "headcount_packets_dropped_total"
    lost = scrape(source.url).get(name, group="", reason="socket_buffer")
    assert 0 < lost < sent
    wait_for_metric(source.url, name, lambda read: read + lost >= sent, reason="malformed")
    wait_for_metric(source.url, "headcount_members", 1)
    assert source.output.count("dropped a datagram") == 1
