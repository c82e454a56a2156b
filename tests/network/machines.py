"""Hosts that run Headcount, and ways to watch them."""

import socket
import struct
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import NamedTuple

from receiver_agent import ThreadedReceiver
from tests import support
from tests.network.namespaces import Host

GROUP, GROUP6 = "239.1.2.3", "ff15::1"
ETH_P_ALL, ETH_P_IP, ETH_P_IPV6 = 0x3, 0x800, 0x86DD


class Machine(Host):
    def __init__(self, switch, number):
        super().__init__(switch, number)
        self.running = ExitStack()

    def close(self):
        self.running.close()
        super().close()

    def source(self, *flags, group=GROUP, interface="eth0", p=1, interval="200ms", env=None):
        pinned = ["--probability", p] if p else []
        flags = "--interval", interval, *pinned, *flags
        return self._start(Source, "source", group, interface, flags, env)

    def receiver(self, *flags, group=GROUP, interface="eth0", env=None):
        return self._start(Daemon, "receiver", group, interface, flags, env)

    def members(self, count=1, group=GROUP, interface="eth0", **settings):
        """Receivers in this process, which start far sooner than daemons."""
        with self.entered():
            made = [ThreadedReceiver(group, interface=interface, **settings) for _ in range(count)]
            return [self.running.enter_context(receiver) for receiver in made]

    def check(self, *flags, group=GROUP):
        with self.entered():
            return support.run("check", "--group", group, "--duration", "1.5", *flags)

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_DGRAM, protocol=0):
        with self.entered():
            return self.running.enter_context(socket.socket(family, kind, protocol))

    def _start(self, kind, command, group, interface, flags, env):
        chosen = ["--interface", interface] if interface else []
        arguments = command, "--group", group, "--listen", "127.0.0.1:0", *chosen, *flags
        return self.running.enter_context(kind(self, arguments, env))


class Daemon(support.Process):
    def __init__(self, machine, arguments, env):
        self.machine = machine
        with machine.entered():
            super().__init__(*arguments, env=env)

    def scrape(self):
        with self.machine.entered():
            return support.scrape(self.url)

    def metric(self, name, **labels):
        """The sum of the series with these labels, named without `headcount_`."""
        series = [s for s in self.scrape().samples if s.name == f"headcount_{name}"]
        return sum(s.value for s in series if labels.items() <= s.labels.items())

    def wait_until(self, name, at_least, **labels):
        def what():
            return f"{name} to reach {at_least}, from {self.metric(name, **labels)}:\n{self.output}"

        support.wait_for(lambda: self.metric(name, **labels) >= at_least, what)


class Source(Daemon):
    def counts(self, wanted, timeout=support.PATIENCE, **labels):
        """Wait until the estimate is this number."""
        with self.machine.entered():
            support.wait_for_metric(self.url, "headcount_members", wanted, timeout, **labels)

    def history(self, column="members", group=GROUP):
        """A value for each round that has ended."""
        with self.machine.entered():
            return support.fetch_json(f"{self.url}/api/v1/history?group={group}")[column]

    def next_rounds(self, count, column="members", group=GROUP):
        """Wait out this many rounds, the one under way being the first, and return their values."""
        start = len(self.history(group=group))
        support.wait_for(lambda: len(self.history(group=group)) >= start + count, f"{count} rounds")
        return self.history(column, group)[start : start + count]


class Datagram(NamedTuple):
    sender: str
    to: str
    ttl: int
    port: int
    data: bytes


class Capture:
    """The UDP datagrams that pass a machine's eth0, either way."""

    def __init__(self, machine):
        self._tap = machine.socket(socket.AF_PACKET)
        with machine.entered():
            self._tap.bind(("eth0", ETH_P_ALL))
        self._tap.setblocking(False)
        self._seen = []

    def all(self):
        with suppress(BlockingIOError):
            while True:
                packet, (_, protocol, *_) = self._tap.recvfrom(2000)
                if protocol == ETH_P_IP and packet[9] == socket.IPPROTO_UDP:
                    self._add(packet, "!8xB3x4s4s2xH4x")
                elif protocol == ETH_P_IPV6 and packet[6] == socket.IPPROTO_UDP:
                    self._add(packet, "!7xB16s16s2xH4x")
        return self._seen

    def to_port(self, port):
        return [datagram for datagram in self.all() if datagram.port == port]

    def wait_for(self, port, count=1):
        support.wait_for(lambda: len(self.to_port(port)) >= count, f"{count} datagrams to {port}")
        return self.to_port(port)

    def _add(self, packet, headers):
        ttl, sender, to, port = struct.unpack_from(headers, packet)
        data = packet[struct.calcsize(headers) :]
        self._seen.append(Datagram(str(ip_address(sender)), str(ip_address(to)), ttl, port, data))
