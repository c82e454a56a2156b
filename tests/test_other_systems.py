"""Off Linux, what needs Linux says so, and the rest works."""

import subprocess
import sys

import pytest

from tests.support import PATIENCE, environment

# It lacks what Windows lacks. Under Windows's name, click and asyncio would load Windows's modules.
NOT_LINUX = """
import asyncio, signal, socket, sys, sysconfig
sysconfig.get_config_vars()  # It looks for a file that has the platform's name.
sys.platform = "freebsd14"
sys.modules.update(resource=None, fcntl=None)
for name in dir(socket):
    if name.startswith(("AF_NETLINK", "AF_PACKET", "NETLINK_", "SO_BIND", "SO_REUSEPORT", "MSG_")):
        delattr(socket, name)
del signal.SIGHUP, signal.pthread_sigmask
"""
COMMAND = "from headcount.__main__ import main; main()"
MESSAGE = "live counting needs Linux, not freebsd14; use a Linux host"


def elsewhere(program, *args):
    command = sys.executable, "-c", NOT_LINUX + program, *args
    options = {"env": environment(), "timeout": PATIENCE}
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_importing_the_library_says_that_it_needs_linux():
    program = "try: import receiver_agent\nexcept ImportError as error: print(error)"
    assert elsewhere(program).stdout == f"{MESSAGE}\n"


@pytest.mark.parametrize("command", ["source", "receiver", "check", "demo", "swarm"])
def test_a_live_command_says_so_in_one_line(command):
    result = elsewhere(COMMAND, command)
    assert (result.returncode, result.stderr) == (2, f"headcount: {MESSAGE}\n")


@pytest.mark.parametrize(
    "command", ["--help", "keygen", "lineup -h", "status -h", "simulate --members 9 --duration 9"]
)
def test_the_other_commands_work(command):
    result = elsewhere(COMMAND, *command.split())
    assert result.returncode == 0, result.stderr
