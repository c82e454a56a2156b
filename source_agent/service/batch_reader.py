"""Reads many datagrams with one system call, Linux's recvmmsg, which `socket` does not offer.

`recvfrom` spends much of its time on the sender's address, which most ACKs are counted
without. Here the addresses stay as the kernel wrote them, until one is asked for.
"""

import ctypes
import errno
import mmap
import os
import socket
import struct
import sys
from collections.abc import Sequence
from typing import overload

from source_agent.core.identity import Address

DONT_WAIT = int(socket.MSG_DONTWAIT)
ADDRESS_BYTES = 28
"""The size of a sockaddr_in6, which has room for a sockaddr_in too."""
# iovec: base, length
IO_VECTOR = struct.Struct("PN")
# msghdr: name and its length, vectors and their count, control data and its length, flags
MESSAGE_HEADER = struct.Struct("PIPNPNi0P")
# mmsghdr: that, and the length that was received
MESSAGE = struct.Struct(MESSAGE_HEADER.format + "I0P")


class Senders(Sequence[Address]):
    """The senders of a batch, each as `recvfrom` would give it."""

    def __init__(self, family: int, packed: bytes) -> None:
        self._family, self._packed = family, packed

    def __len__(self) -> int:
        return len(self._packed) // ADDRESS_BYTES

    @overload
    def __getitem__(self, index: int) -> Address: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Address]: ...
    def __getitem__(self, index: int | slice) -> Address | Sequence[Address]:
        start = range(0, len(self._packed), ADDRESS_BYTES)[index]
        return self._at(start) if isinstance(start, int) else [*map(self._at, start)]

    def _at(self, start: int) -> Address:
        packed = self._packed[start : start + ADDRESS_BYTES]
        port = int.from_bytes(packed[2:4])
        if self._family == socket.AF_INET:
            return socket.inet_ntoa(packed[4:8]), port
        flow, scope = int.from_bytes(packed[4:8]), int.from_bytes(packed[24:], sys.byteorder)
        return socket.inet_ntop(socket.AF_INET6, packed[8:24]), port, flow, scope


class BatchReader:
    """Reads up to `count` datagrams at a time, and cuts each to `size` bytes."""

    def __init__(self, sock: socket.socket, count: int, size: int) -> None:
        self._socket, self._family, self._count = sock, sock.family, count
        self._starts = range(0, count * size, size)
        self._data, self._names = _memory(count * size), _memory(count * ADDRESS_BYTES)
        self._vectors, self._messages = (
            _memory(count * IO_VECTOR.size),
            _memory(count * MESSAGE.size),
        )
        data, names, vectors = map(_address_of, (self._data, self._names, self._vectors))
        for i in range(count):
            name, vector = names + i * ADDRESS_BYTES, vectors + i * IO_VECTOR.size
            self._vectors.write(IO_VECTOR.pack(data + i * size, size))
            self._messages.write(MESSAGE.pack(name, ADDRESS_BYTES, vector, 1, 0, 0, 0, 0))
        words = memoryview(self._messages)[MESSAGE_HEADER.size :].cast("I")
        self._lengths = words[:: MESSAGE.size // words.itemsize]
        self._pointer = ctypes.c_void_p(_address_of(self._messages))
        self._receive = ctypes.CDLL(None, use_errno=True).recvmmsg

    def read(self) -> tuple[list[bytes], Sequence[Address]]:
        """What is waiting, without blocking. Raises OSError."""
        count = self._receive(self._socket.fileno(), self._pointer, self._count, DONT_WAIT, None)
        if count < 0:
            if (code := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR):
                raise OSError(code, os.strerror(code))
            return [], ()
        data, spans = self._data, zip(self._starts, self._lengths[:count], strict=False)
        datagrams = [data[start : start + length] for start, length in spans]
        return datagrams, Senders(self._family, self._names[: count * ADDRESS_BYTES])


def _memory(size: int) -> mmap.mmap:
    """Unlike a bytearray's, a map's slice is `bytes`, at the cost of one copy."""
    return mmap.mmap(-1, size, mmap.MAP_PRIVATE)


def _address_of(memory: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))
