"""A source that a test works by hand: it sends the polls that it is told to, and reads ACKs."""

import itertools
import os
import time

from agent_common.host.interfaces import Interface
from agent_common.host.sockets import SourceSocket
from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.keys import Keyring
from protocol.messages import Poll
from protocol.sampling import RING, Slice
from tests.support import PATIENCE, wait_for


class HandPoller:
    def __init__(self, group, interface="lo"):
        self.group = Group.parse(group)
        self.link = Interface(interface).locate(self.group)
        self.port = SourceSocket(self.group.address.version, 0, ttl=1)
        self._id = int.from_bytes(os.urandom(8))
        self._rounds = itertools.count()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.port.close()

    def next_poll(self, key=None, signer=None, **fields):
        """Asks everyone to answer at once, and leaves a busy machine a minute to do so."""
        ids = self.group.id, self._id, next(self._rounds)
        origin = self.link.address, self.port.port
        poll = Poll(*ids, Slice(0, 0, RING), interval=60.0, window=0.0, origin=origin)
        return encode(poll._replace(**fields), key, signer)

    def send(self, data):
        self.port.send(data, self.group, self.link)

    def read(self, key=None, timeout=PATIENCE):
        self.port.socket.settimeout(timeout)
        return decode(self.port.socket.recv(2000), key and Keyring([key]))

    def ask(self, key=None, **fields):
        """Poll, and return the next ACK."""
        self.send(self.next_poll(key, **fields))
        return self.read(key)

    def ask_until(self, accepts, key=None):
        """Poll again and again, until an ACK is as wanted."""

        def answered():
            self.send(self.next_poll(key))
            time.sleep(0.05)
            try:
                while not accepts(ack := self.read(key, timeout=0)):
                    pass
            except BlockingIOError:
                return None
            return ack

        return wait_for(answered, "the wanted ACK")
