"""The public Python API, over loopback multicast."""

import asyncio
import os
import socket
import subprocess
import sys
import threading

import pytest

import receiver_agent
from agent_common.host.subscriptions import Subscriptions
from agent_common.key_file import load_keys, new_key_line
from protocol.addresses import Group
from receiver_agent import Receiver, SetupError, ThreadedReceiver
from tests.receiver.poller import HandPoller
from tests.support import PATIENCE, fresh_group


def subscribed_on(group):
    return [each.interface for each in Subscriptions().to(group.address)]


def open_files():
    return len(os.listdir("/proc/self/fd"))


def test_the_public_names():
    assert receiver_agent.__all__ == ["Receiver", "SetupError", "ThreadedReceiver"]


async def test_a_receiver_is_a_member_for_its_block_and_leaves_nothing_behind(group, poller):
    before = asyncio.all_tasks(), open_files()
    async with Receiver(group, interface="lo", label="trading floor"):
        assert subscribed_on(poller.group) == ["lo"]
        ack = await asyncio.to_thread(poller.ask)
    assert (ack.label, ack.degraded) == ("trading floor", False)
    assert subscribed_on(poller.group) == []
    assert (asyncio.all_tasks(), open_files()) == before


async def test_a_cancelled_program_leaves_the_group(group):
    joined = asyncio.Event()

    async def program():
        async with Receiver(group, interface="lo"):
            joined.set()
            await asyncio.Event().wait()

    task = asyncio.create_task(program())
    await joined.wait()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
    assert subscribed_on(Group.parse(group)) == []


async def test_a_program_cancelled_while_it_joins_or_leaves_holds_nothing_either():
    groups = [fresh_group(), fresh_group()]
    receiver = Receiver(groups, interface="lo")

    async def program():
        async with receiver:
            await asyncio.sleep(0)

    await program()
    before = asyncio.all_tasks(), open_files()
    for turns in range(1, 100):
        task = asyncio.create_task(program())
        for _ in range(turns):
            await asyncio.sleep(0)
        if not task.cancel():
            break
        await asyncio.wait([task])
        assert task.cancelled()
        assert not any(subscribed_on(Group.parse(group)) for group in groups), turns
        assert (asyncio.all_tasks(), open_files()) == before, turns
    assert task.result() is None


def test_the_threaded_twin_starts_stops_and_starts_again_as_a_new_member(group, poller):
    receiver, threads = ThreadedReceiver(group, interface="127.0.0.1"), threading.active_count()
    with receiver:
        first = poller.ask()
        with pytest.raises(RuntimeError, match="already running"):
            receiver.start()
    receiver.stop()
    assert (subscribed_on(poller.group), threading.active_count()) == ([], threads)
    with receiver:
        assert poller.ask().phase != first.phase


def test_a_receiver_that_is_never_stopped_does_not_hold_up_the_exit(group):
    start = f"ThreadedReceiver({group!r}, interface='lo').start()"
    program = [sys.executable, "-c", f"from receiver_agent import ThreadedReceiver; {start}"]
    ended = subprocess.run(program, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode == 0
    assert "Traceback" not in ended.stderr


def test_degraded_is_reported_for_all_groups_or_one(group, poller):
    other = fresh_group()
    receiver = ThreadedReceiver([group, other], interface="lo")
    receiver.report(degraded=True)
    with receiver, HandPoller(other) as second:
        assert (poller.ask().degraded, second.ask().degraded) == (True, True)
        receiver.report(degraded=False, group=other)
        assert (poller.ask().degraded, second.ask().degraded) == (True, False)
    with pytest.raises(SetupError, match="not one of this receiver's groups"):
        receiver.report(degraded=True, group=fresh_group())


def test_a_group_named_twice_is_one_membership(group, poller):
    with ThreadedReceiver([group, group.removesuffix(":7400")], interface="lo"):
        assert [poller.ask().round for _ in range(3)] == [0, 1, 2]


def test_heartbeats_run_on_the_receivers_own_clock(group, poller):
    with ThreadedReceiver(group, interface="lo"):
        poller.send(poller.next_poll(interval=0.7, holds=3))
        assert [poller.read().round for _ in range(3)] == [0, 1, 2]


def test_keys_are_reloaded_and_a_bad_file_keeps_the_old(group, poller, key_file):
    with ThreadedReceiver(group, interface="lo", key_file=key_file) as receiver:
        key_file.write_text(new_key_line())
        new = load_keys(key_file).signing
        receiver.reload_keys()
        key_file.write_text("oops")
        with pytest.raises(SetupError, match="line 1, is not a key"):
            receiver.reload_keys()
        assert poller.ask(new).round == 0


def test_a_start_that_fails_leaves_no_group_joined(group):
    taken = Group.parse(fresh_group())
    with socket.socket(type=socket.SOCK_DGRAM) as application:
        application.bind((str(taken.address), taken.port))
        with pytest.raises(SetupError, match="already in use; poll on another port"):
            ThreadedReceiver([group, str(taken)], interface="lo").start()
    assert subscribed_on(Group.parse(group)) == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"group": []}, "no group was given"),
        ({"group": "192.0.2.1"}, "not a multicast address"),
        ({"interface": "eht0"}, 'no interface "eht0"; this host has lo'),
        ({"interface": "x" * 99 + "\0"}, "no interface"),
        ({"interface": "192.0.2.99"}, r"this host has 127.0.0.1 \(lo\)"),
        ({"source": "feed.example"}, "not an IP address"),
        ({"source": "239.1.2.3"}, "not a unicast address"),
        ({"source": "2001:db8::1"}, "differ in IP version"),
        ({"polls_from": "poller.example"}, "not an IP address"),
        ({"polls_from": ["2001:db8::1"]}, "differ in IP version"),
        ({"polls_from": [f"192.0.2.{n}" for n in range(1, 10)]}, "keep at most 8"),
        ({"label": "é" * 17}, "shorten it to 32"),
        ({"key_file": "/no/such/file"}, "cannot read key file"),
        ({"key_file": ""}, "cannot read key file"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(settings, message):
    with pytest.raises(SetupError, match=message):
        Receiver(**{"group": "239.1.2.3", "interface": "lo"} | settings)


def test_a_lineup_and_a_url_name_groups_whose_polls_keep_off_the_stream(tmp_path):
    first, second = (fresh_group().partition(":")[0] for _ in range(2))
    (file := tmp_path / "tv.txt").write_text(f"News,udp://{first}:7600\n")
    receiver = ThreadedReceiver(f"rtp://{second}:5004", lineup=file, poll_port=7600, interface="lo")
    with receiver, HandPoller(f"{first}:7700") as moved, HandPoller(f"{second}:7600") as usual:
        receiver.report(degraded=True, group=first)
        assert (moved.ask().degraded, usual.ask().degraded) == (True, False)


def test_a_name_goes_only_to_a_source_that_asks(group, poller):
    with ThreadedReceiver(group, interface="lo", name="srv-7"):
        assert (poller.ask().name, poller.ask(wants_names=True).name) == ("", "srv-7")
