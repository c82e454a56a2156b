"""The first release's agents and today's, as processes that count each other."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from protocol.addresses import Group
from protocol.codec import encode
from protocol.messages import Poll, Young
from protocol.sampling import RING, Slice
from tests.support import Process, environment, fresh_group, start_source, wait_for_metric


def test_the_first_release_is_really_what_runs(first_release):
    program = "import receiver_agent; print(receiver_agent.__file__)"
    command = sys.executable, "-P", "-c", program
    path = subprocess.check_output(command, env=environment(first_release), text=True)
    assert path.startswith(first_release["PYTHONPATH"])


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
@pytest.mark.parametrize("older", ["source", "receivers"])
def test_either_source_counts_the_others_receivers(first_release, key_file, older, keyed):
    of_source, of_receivers = (first_release, {}) if older == "source" else ({}, first_release)
    flags = "--group", fresh_group(), *(["--key-file", key_file] if keyed else [])
    with ExitStack() as stack:
        source = stack.enter_context(start_source(*flags, "--interval", "250ms", env=of_source))
        for label in "oslo", "oslo", "lima":
            receiver = "receiver", *flags, "--interface", "lo", "--label", label
            last = stack.enter_context(Process(*receiver, env=of_receivers))
        wait_for_metric(source.url, "headcount_members", 3)
        wait_for_metric(source.url, "headcount_label_members", 2, label="oslo")
        assert "dropped a datagram" not in source.output + last.output
        last.stop()
        wait_for_metric(source.url, "headcount_members", 2)


def test_the_first_release_passes_over_a_young_slice(first_release):
    program = """if True:
        import sys
        from protocol.addresses import Group
        from receiver_agent.core import ReceiverCore
        group = Group.parse("239.1.2.3")
        if hasattr(ReceiverCore, "gate"):
            from receiver_agent import gate, member
            core = ReceiverCore(gate.Gate(group), member.Member(1, 0.0))
        else:
            core = ReceiverCore(group, 1, 0.0)
        core.receive(sys.stdin.buffer.read(), ("192.0.2.1", 7401), 0.0)
        print(len(core.advance(0.9)))"""
    everyone, young = Slice(1, 0, RING), Young(0, RING, age=1.0, shape=0.0)
    poll = encode(Poll(Group.parse("239.1.2.3").id, 1, 1, everyone, 1.0, 0.8, young=young))
    command = sys.executable, "-P", "-c", program
    acks = [
        int(subprocess.check_output(command, input=poll, env=environment(release)))
        for release in (first_release, {})
    ]
    assert acks == [1, 2]
