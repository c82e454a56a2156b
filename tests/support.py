"""For tests that run real `headcount` processes: start one, wait for a condition, scrape it."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from random import SystemRandom

from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[1]
# With -P, PYTHONPATH can choose another release even from inside the checkout.
HEADCOUNT = [sys.executable, "-P", "-m", "headcount"]
PATIENCE = 60.0
"""Seconds that a condition may take. Only a failing test waits this long, so it is generous."""

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition, what="the condition", timeout=PATIENCE, every=0.05):
    """Return the condition's first true value. `what` may be a function, called on failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what() if callable(what) else what}")
        time.sleep(every)
    return value


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fresh_group():
    """A group that no other test, and no other run on this host, is likely to use."""
    return "239.{}.{}.{}:7400".format(*SystemRandom().choices(range(1, 250), k=3))


def environment(variables=None):
    """Ours, without the HEADCOUNT_* settings of whoever runs the tests."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("HEADCOUNT_")}
    return inherited | (variables or {})


def run(*args, env=None, timeout=PATIENCE, **options):
    """Run `headcount` to its end."""
    command = [*HEADCOUNT, *map(str, args)]
    return subprocess.run(
        command, env=environment(env), capture_output=True, text=True, timeout=timeout, **options
    )


def refusal(*args, **options):
    """The one line with which `headcount` refuses these arguments."""
    result = run(*args, **options)
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr.strip()


class Process:
    """A running `headcount`, killed at the end of `with`. `prefix` is e.g. `ip netns exec a`."""

    def __init__(self, *args, env=None, prefix=(), program=HEADCOUNT):
        self._log = tempfile.NamedTemporaryFile(prefix="headcount-")  # noqa: SIM115
        self.popen = subprocess.Popen(
            [*prefix, *program, *map(str, args)],
            env=environment(env),
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def output(self):
        """Standard output and error so far."""
        return Path(self._log.name).read_text(errors="replace")

    @property
    def url(self):
        """Where it serves HTTP, once it has said so."""
        return self.wait_for_output(r"(http://\S+)/metrics")[1]

    def wait_for_output(self, pattern, every=0.05):
        def found():
            ended = self.popen.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, f"ended without saying {pattern!r}:\n{self.output}"
            return match

        return wait_for(found, lambda: f"{pattern!r} in:\n{self.output}", every=every)

    def stop(self, signal_number=signal.SIGTERM):
        """Send a signal, and return the exit status."""
        self.popen.send_signal(signal_number)
        return self.popen.wait(PATIENCE)

    def close(self):
        self.stop(signal.SIGKILL)
        self._log.close()


def start_source(*args, **options):
    """A source on `lo` and on free ports. Later flags replace these."""
    safe = "--interface", "lo", "--ack-port", 0, "--listen", "127.0.0.1:0"
    return Process("source", *safe, *args, **options)


class Metrics:
    """A parsed scrape."""

    def __init__(self, text):
        self.text = text
        self.samples = [s for f in text_string_to_metric_families(text) for s in f.samples]

    def get(self, name, /, **labels):
        """The value of the one series with this name and these labels. None if it is absent."""
        found = [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]
        assert len(found) <= 1, f"several series match: {found}"
        return found[0].value if found else None


def fetch(url):
    with _direct.open(url, timeout=PATIENCE) as response:
        return response.read().decode()


def fetch_json(url):
    return json.loads(fetch(url))


def scrape(url):
    """The metrics of the daemon at `http://HOST:PORT`."""
    return Metrics(fetch(f"{url}/metrics"))


def wait_for_metric(url, name, wanted, timeout=PATIENCE, **labels):
    """Return the first scrape in which a series equals `wanted`, or satisfies that function."""
    accepts = wanted if callable(wanted) else lambda value: value == wanted

    def reached():
        metrics = scrape(url)
        value = metrics.get(name, **labels)
        return metrics if value is not None and accepts(value) else None

    def what():
        return f"{name} {labels} to be {wanted}; it is {scrape(url).get(name, **labels)}"

    return wait_for(reached, what, timeout)


def demo_verdict(output):
    """The count, the true audience and the ACK rate that a demo ended with."""
    found = re.search(r"Counted (\d+) of (\d+) viewers at the end, for (\d+) ACKs/s", output)
    assert found, output
    assert "Traceback" not in output
    return tuple(map(int, found.groups()))
