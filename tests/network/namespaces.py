"""Hosts in network namespaces, on a switch that snoops IGMP and MLD. It needs root.

    with Network() as network:
        a, b = network.host(), network.host()
        with b.entered():
            ...  # sockets, threads and processes made here live on b

Nothing is connected to the machine's own network. The switch has a namespace too, away from
Docker's firewall rules. A namespace has no name, only a file descriptor, so none outlives a crash.
"""

import ctypes
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support import wait_for

CLONE_NEWNET = 0x40000000
_CURRENT = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


def _call(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _coming_back():
    with open(_CURRENT) as home:
        try:
            yield
        finally:
            if os.stat(_CURRENT).st_ino != os.fstat(home.fileno()).st_ino:
                _call(_libc.setns(home.fileno(), CLONE_NEWNET))


class Namespace:
    """Raises PermissionError without root."""

    def __init__(self):
        with _coming_back():
            _call(_libc.unshare(CLONE_NEWNET))
            self._fd = os.open(_CURRENT, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"
        # IPv4 settings are copied from the machine, and duplicate detection takes two seconds.
        for scope in "all", "default":
            self.sysctl(f"net.ipv4.conf.{scope}.rp_filter", 0)
            self.sysctl(f"net.ipv6.conf.{scope}.accept_dad", 0)

    @contextmanager
    def entered(self):
        """Move the calling thread here. Do not await inside: other tasks would come along."""
        with _coming_back():
            _call(_libc.setns(self._fd, CLONE_NEWNET))
            yield

    def run(self, *command, stdin=None):
        with self.entered():
            ended = subprocess.run(command, input=stdin, capture_output=True, text=True)
        assert ended.returncode == 0, f"{command} {stdin or ''}: {ended.stderr}"
        return ended.stdout

    def ip(self, *commands):
        return self.run("ip", "-batch", "-", stdin="\n".join(commands))

    def firewall(self, *rules, hook="input", policy="accept"):
        """Replace the nftables rules. With none, everything passes."""
        chain = f"type filter hook {hook} priority 0; policy {policy};\n" + "\n".join(rules)
        table = f"table inet filter {{\nchain {hook} {{\n{chain}\n}}\n}}"
        self.run("nft", "-f", "-", stdin=f"flush ruleset\n{table}\n")

    def sysctl(self, name, value):
        with self.entered():
            Path("/proc/sys", *name.split(".")).write_text(str(value))

    def close(self):
        os.close(self._fd)


class Host(Namespace):
    """Has `lo`, and `eth0` on the switch with an address in each family, but no default route."""

    def __init__(self, switch, number):
        super().__init__()
        self.switch = switch
        self.port = f"port{number}"
        self.address = f"10.77.{number // 250}.{number % 250 + 1}"
        self.address6 = f"fd77::{number + 1:x}"
        self.mac = f"02:77:00:00:{number >> 8:02x}:{number & 0xFF:02x}"
        self.plug_in()

    def plug_in(self, options=""):
        """Make eth0, which takes `ip link add`'s options."""
        self.ip(
            "link set lo up",
            f"link add eth0 address {self.mac} {options}"
            f" type veth peer name {self.port} netns {self.switch.path}",
            f"address add {self.address}/16 dev eth0",
            f"address add {self.address6}/64 dev eth0 nodad",
            "link set eth0 up",
        )
        self.reconnect()

    def cut_off(self):
        """Leave the switch. The host's own link stays up, so it cannot tell."""
        self.switch.ip(f"link set {self.port} nomaster")

    def reconnect(self):
        self.switch.ip(f"link set {self.port} master br0 up")

        def ready():
            forwards = "forwarding" in self.switch.run("bridge", "link", "show", "dev", self.port)
            return forwards and "fe80:" in self.ip("address show dev eth0")

        wait_for(ready, "the link to come up")


class Network(ExitStack):
    """A switch and its hosts. Whatever else is entered into it is closed before they are."""

    def __init__(self, host_type=Host):
        super().__init__()
        self.switch = Namespace()
        self.callback(self.switch.close)
        self.hosts = []
        self._host_type = host_type
        # A bridge floods until its querier has waited out one response interval, here 0.1 s.
        self.switch.ip(
            "link add br0 type bridge mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2"
            " mcast_query_response_interval 10",
            "link set br0 up",
        )
        self.switch.ip("link set br0 type bridge mcast_querier 1")

    def host(self):
        host = self._host_type(self.switch, len(self.hosts))
        self.callback(host.close)
        self.hosts.append(host)
        return host

    def forwards(self, group_address, host):
        """Whether the switch has learned that a host wants a group."""
        return f"port {host.port} grp {group_address} " in self.switch.run("bridge", "mdb", "show")
