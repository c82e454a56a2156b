"""`headcount check` over loopback multicast. tests/network has the causes that need a network."""

import re

import pytest

from agent_common.key_file import load_keys
from protocol.keys import Key
from protocol.sampling import RING, Slice
from tests.support import PATIENCE, Process


def check(poller, datagrams, *flags):
    """The exit status and report of a check that hears these datagrams."""
    flags = "--group", poller.group, "--interface", "lo", "--duration", "1.5", *flags
    with Process("check", *flags) as process:
        process.wait_for_output("Listening")
        for data in datagrams:
            poller.send(data)
        return process.popen.wait(PATIENCE), process.output


def test_reports_the_polls_and_their_loss_and_never_answers(poller, key_file):
    key = load_keys(key_file).signing
    fields = {"slice": Slice(0, 0, RING // 4), "interval": 2.0, "recheck": Slice(0, 0, RING)}
    polls = [poller.next_poll(key, **fields) for _ in range(10)]
    del polls[3:5]
    status, report = check(poller, polls, "--key-file", key_file)
    assert status == 0
    assert re.search(r"interface +lo \(127.0.0.1\)\njoin +joined, for any source", report)
    assert f"8 from 127.0.0.1:{poller.port.port}, p = 0.25, S = 2s, 20% lost" in report
    with pytest.raises(BlockingIOError):
        poller.read(timeout=0)


def test_polls_that_hold_for_several_rounds_are_not_taken_for_loss(poller):
    polls = [poller.next_poll(round=number, holds=5) for number in (0, 5, 7, 12)]
    assert ", 0% lost" in check(poller, polls)[1]


def test_names_a_key_mismatch_among_noise_and_shows_no_secret(poller, key_file):
    other = Key(bytes(32))
    status, report = check(poller, [b"noise", poller.next_poll(other)], "--key-file", key_file)
    assert status == 1
    assert f"1. Key mismatch: signed with {other}, which is not in the key file" in report
    assert key_file.read_text()[12:44] not in report


def test_names_a_version_mismatch(poller):
    status, report = check(poller, [b"HC\x09" + poller.next_poll()[3:]])
    assert status == 1
    assert "1. Version mismatch: protocol version 9" in report


def test_silence_brings_the_likely_causes(poller):
    status, report = check(poller, [])
    assert status == 1
    assert re.search(r"in order:.*No source is polling.*firewall.*--ttl.*querier", report, re.S)


def test_a_passive_check_sees_that_no_application_is_subscribed(poller):
    status, report = check(poller, [poller.next_poll()], "--passive")
    assert status == 1
    assert "1. No application on this host is subscribed" in report
