"""The programs that Headcount runs beside: one sends a stream, and one subscribes to it."""

import socket
import struct
import threading
from contextlib import suppress
from ipaddress import ip_address

from tests.support import wait_for

STREAM_PORT = 5004
MCAST_JOIN_GROUP, MCAST_JOIN_SOURCE_GROUP = 42, 46


def _is_ipv6(address):
    return ip_address(address).version == 6


def _socket(machine, group):
    return machine.socket(socket.AF_INET6 if _is_ipv6(group) else socket.AF_INET)


def _sockaddr_storage(address):
    family, padding = (socket.AF_INET6, 6) if _is_ipv6(address) else (socket.AF_INET, 2)
    return struct.pack(f"H{padding}x{126 - padding}s", family, ip_address(address).packed)


class Encoder:
    """Sends five datagrams a second to a group, until its machine is closed."""

    def __init__(self, machine, group, ttl=32):
        self._socket = _socket(machine, group)
        if _is_ipv6(group):
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, ttl)
        else:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        self._stopping = threading.Event()
        thread = threading.Thread(target=self._send, args=[group], daemon=True)
        thread.start()
        machine.running.callback(thread.join)
        machine.running.callback(self._stopping.set)

    def _send(self, group):
        while not self._stopping.wait(0.2):
            self._socket.sendto(b"a frame", (group, STREAM_PORT))


class Player:
    """Subscribes to a group, or to one sender's part of it, until `stop` or its machine's end."""

    def __init__(self, machine, group, source=None):
        self._socket = _socket(machine, group)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind((group, STREAM_PORT))
        self._socket.setblocking(False)
        self._senders = set()
        with machine.entered():
            request = struct.pack("I0P", socket.if_nametoindex("eth0")) + _sockaddr_storage(group)
        level = socket.IPPROTO_IPV6 if _is_ipv6(group) else socket.IPPROTO_IP
        if source:
            request += _sockaddr_storage(source)
        option = MCAST_JOIN_SOURCE_GROUP if source else MCAST_JOIN_GROUP
        self._socket.setsockopt(level, option, request)

    def senders(self):
        """The addresses that the stream has come from so far."""
        with suppress(BlockingIOError):
            while True:
                self._senders.add(self._socket.recvfrom(2000)[1][0])
        return self._senders

    def wait_for_stream(self):
        return wait_for(self.senders, "the stream to reach the player")

    def stop(self):
        self._socket.close()
