"""The first release's agents and today's, as processes that count each other."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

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
