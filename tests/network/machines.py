"""Hosts that run Headcount, and ways to watch them."""

import socket
import struct
import threading
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import NamedTuple

from agent_common.host.interfaces import Interface, Link
from agent_common.host.sockets import SourceSocket, join
from protocol.addresses import Group
from receiver_agent import ThreadedReceiver
from tests import support
from tests.network.namespaces import Host

GROUP, GROUP6 = "239.1.2.3", "ff15::1"
ETH_P_ALL, ETH_P_IP, ETH_P_IPV6 = 0x3, 0x800, 0x86DD


def _flag(name, value):
    return (name, value) if value else ()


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

    def receiver(self, *flags, group=GROUP, interface="eth0", env=None, prefix=()):
        return self._start(Daemon, "receiver", group, interface, flags, env, prefix)

    def members(self, count=1, group=GROUP, interface="eth0", **settings):
        """Receivers in this process, which start far sooner than daemons."""
        with self.entered():
            made = [ThreadedReceiver(group, interface=interface, **settings) for _ in range(count)]
            return [self.running.enter_context(receiver) for receiver in made]

    def check(self, *flags, group=GROUP, env=None):
        with self.entered():
            return support.run(
                "check", *_flag("--group", group), "--duration", "1.5", *flags, env=env
            )

    def subscribe(self, group=GROUP, sender=None, port=5004, interface="eth0"):
        """An application's socket, joined for one sender or for any."""
        family = socket.AF_INET6 if ":" in group else socket.AF_INET
        application = self.socket(family)
        application.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        application.bind((group, port))
        with self.entered():
            link = Link(interface, socket.if_nametoindex(interface), None)
        join(application, Group.parse(group), link, [ip_address(sender)] if sender else [])
        return application

    def is_joined(self, group=GROUP):
        return group in self.ip("maddress show").split()

    def stream(self, group=GROUP, port=5004, data=b"\x47" * 1316):
        """Send 100 datagrams a second, for two minutes at the most."""
        with self.entered():
            to = Group(ip_address(group), port)
            link, encoder = Interface("eth0").locate(to), SourceSocket(to.address.version, 0, 8)
        ended = threading.Event()

        def send():
            for _ in range(12_000):
                encoder.send(data, to, link)
                if ended.wait(0.01):
                    return

        thread = threading.Thread(target=send)
        thread.start()
        for step in encoder.close, thread.join, ended.set:
            self.running.callback(step)

    def address_for(self, group):
        return self.address6 if ":" in group else self.address

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_DGRAM, protocol=0):
        with self.entered():
            return self.running.enter_context(socket.socket(family, kind, protocol))

    def _start(self, kind, command, group, interface, flags, env, prefix=()):
        chosen = *_flag("--group", group), *_flag("--interface", interface)
        arguments = command, "--listen", "127.0.0.1:0", *chosen, *flags
        return self.running.enter_context(kind(self, arguments, env, prefix))


class Daemon(support.Process):
    def __init__(self, machine, arguments, env, prefix=()):
        self.machine = machine
        with machine.entered():
            super().__init__(*arguments, env=env, prefix=prefix)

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
    dscp: int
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
                    self._add(packet, "!8xB3x4s4s2xH4x", packet[1] >> 2)
                elif protocol == ETH_P_IPV6 and packet[6] == socket.IPPROTO_UDP:
                    self._add(packet, "!7xB16s16s2xH4x", int.from_bytes(packet[:2]) >> 6 & 63)
        return self._seen

    def to_port(self, port):
        return [datagram for datagram in self.all() if datagram.port == port]

    def wait_for(self, port, count=1):
        support.wait_for(lambda: len(self.to_port(port)) >= count, f"{count} datagrams to {port}")
        return self.to_port(port)

    def _add(self, packet, headers, dscp):
        ttl, sender, to, port = struct.unpack_from(headers, packet)
        data = packet[struct.calcsize(headers) :]
        ends = str(ip_address(sender)), str(ip_address(to))
        self._seen.append(Datagram(*ends, ttl, dscp, port, data))
