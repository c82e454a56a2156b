"""One group's receiver without I/O: datagrams and `now` in, datagrams and one deadline out.

It is a gate, which vets each datagram, and behind it a responder, which answers.
"""

from typing import NamedTuple

from protocol.messages import Poll
from receiver_agent.gate import Address, Gate, Request
from receiver_agent.responder import Responder


class ReceiverCore(NamedTuple):
    gate: Gate
    responder: Responder

    @property
    def deadline(self) -> float:
        """When `advance` next has work to do. Infinite while no poll holds."""
        return self.responder.deadline

    def receive(self, data: bytes, sender: Address, now: float) -> Poll | None:
        """Take in a datagram, and return it if it is a poll. A bad one raises BadPacketError."""
        vetted = self.gate.vet(data, sender, now)
        if isinstance(vetted, Request):
            self.responder.follow(vetted, now)
            return vetted.poll
        if vetted:
            self.responder.stop(vetted)
        return None

    def advance(self, now: float) -> list[tuple[bytes, Address]]:
        """The ACKs that have come due."""
        return self.responder.take_due(now)
