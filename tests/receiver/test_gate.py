"""The gate alone, with no responder behind it."""

import pytest

from protocol.codec import encode
from protocol.errors import BadPacketError, Drop
from protocol.keys import Keyring
from protocol.messages import Stop
from receiver_agent.gate import MAX_SOURCES, Gate, Request
from tests.receiver.test_core import GROUP, NEW, OLD, SENDER, poll


def vet(gate, message, key=None):
    return gate.vet(encode(message, key), SENDER, 0.0)


def test_a_poll_passes_with_its_sender_and_the_key_that_tagged_it():
    gate = Gate(GROUP, Keyring([OLD, NEW]))
    assert vet(gate, poll(3), NEW) == Request(poll(3), SENDER, NEW)
    assert (gate.polls, gate.dropped) == (1, {})


def test_what_is_refused_is_counted_by_reason_and_leaves_no_trace():
    gate = Gate(GROUP, Keyring([OLD]))
    vet(gate, poll(3), OLD)
    for message, key in (poll(3), OLD), (poll(9), NEW), (poll(9, group_id=5), OLD):
        with pytest.raises(BadPacketError):
            vet(gate, message, key)
    assert gate.dropped == {Drop.DUPLICATE: 1, Drop.UNAUTHENTICATED: 1, Drop.FOREIGN: 1}
    assert vet(gate, poll(4), OLD)
    assert gate.polls == 2


def test_a_stop_passes_only_for_a_poll_that_is_in_force():
    gate, stop = Gate(GROUP), Stop(GROUP.id, 1, 3, 0)
    assert vet(gate, stop) is None
    vet(gate, poll(3))
    assert vet(gate, stop) == stop
    assert vet(gate, stop._replace(round=2)) is None
    for other in range(MAX_SOURCES):
        vet(gate, poll(source_id=2 + other))
    assert vet(gate, stop) is None
    assert not gate.dropped
