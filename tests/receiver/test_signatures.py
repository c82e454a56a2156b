"""A receiver with a public key, against one who holds the shared key."""

from contextlib import suppress

import pytest

from protocol.codec import SIGNATURE, SIGNED, TRAILER, decode, encode
from protocol.errors import BadPacketError, Drop
from protocol.keys import Keyring
from protocol.messages import Stop
from protocol.signatures import PrivateKey, PublicKey
from receiver_agent.signatures import MAX_FAILURES, SignatureChecker
from tests.receiver.test_core import GROUP, OLD, SENDER, around, play, poll, receiver

OURS, THEIRS = PrivateKey(b"s" * 32), PrivateKey(b"t" * 32)
VICTIM = "192.0.2.99", 53
with_and_without_a_shared_key = pytest.mark.parametrize("key", [OLD, None], ids=["both", "alone"])


def guarded(key=OLD, **settings):
    return receiver(keys=Keyring([key] if key else [], public=[OURS.public]), **settings)


def retagged(data):
    """As a holder of the shared key would send it, whatever they have changed."""
    data = bytes(data[: -TRAILER.size])
    return data + TRAILER.pack(OLD.id, OLD.tag(data))


def forged(message):
    data = bytearray(encode(message, OLD, THEIRS))
    at = len(data) - TRAILER.size - SIGNATURE.size
    data[at : at + 4] = OURS.public.id.to_bytes(4)
    return retagged(data)


def refusal(core, data, sender=SENDER):
    with pytest.raises(BadPacketError) as caught:
        core.receive(data, sender, 0.0)
    return caught.value


@pytest.fixture
def checks(monkeypatch):
    made, real = [], PublicKey.signed
    monkeypatch.setattr(PublicKey, "signed", lambda *given: made.append(1) or real(*given))
    return made


@with_and_without_a_shared_key
def test_only_the_sources_own_polls_are_answered(key):
    core = guarded(key)
    assert "no signature" in str(refusal(core, encode(poll(9), key)))
    assert f"names {THEIRS}" in str(refusal(core, encode(poll(9), key, THEIRS)))
    assert play(core) == []
    core.receive(encode(poll(1), key, OURS), SENDER, 0.0)
    assert [ack.round for _, ack in play(core)] == [1]


def test_a_stop_too_short_for_the_signature_that_it_claims():
    data = bytearray(encode(Stop(GROUP.id, 1, 3, 0), OLD))
    data[7] |= SIGNED
    assert "no signature" in str(refusal(guarded(), retagged(data)))


def test_no_byte_can_be_changed():
    real = encode(poll(wants_names=True), OLD, OURS)
    for at in range(len(real) - TRAILER.size):
        changed = bytearray(real)
        changed[at] ^= 1
        refusal(guarded(), retagged(changed))


@with_and_without_a_shared_key
def test_a_replay_and_a_copy_from_elsewhere_are_dropped_unchecked(key, checks):
    core = guarded(key)
    early, late = (encode(poll(number), key, OURS) for number in (1, 500))
    assert "another sender" in str(refusal(core, late, VICTIM))
    core.receive(late, SENDER, 0.0)
    assert {refusal(core, data).reason for data in (early, late)} == {Drop.DUPLICATE}
    assert len(checks) == 1


def test_only_the_sources_own_stop_silences_it(checks):
    def answers(data):
        core = guarded()
        core.receive(encode(poll(3, around(0.5)), OLD, OURS), SENDER, 0.0)
        for _ in range(50):
            with suppress(BadPacketError):
                core.receive(data, SENDER, 0.0)
        return len(play(core))

    stop = Stop(GROUP.id, 1, 3, 0)
    assert answers(encode(stop, OLD)) == answers(forged(stop)) == 1
    checks.clear()
    assert answers(encode(stop._replace(round=2), OLD, OURS)) == 1
    assert answers(encode(stop, OLD, OURS)) == 0
    assert len(checks) == 3


def test_a_round_that_was_forged_before_the_public_key_came_does_not_shut_the_source_out():
    core = receiver(keys=Keyring([OLD]))
    core.receive(encode(poll(2**60), OLD), SENDER, 0.0)
    core.gate.keys = Keyring([OLD], public=[OURS.public])
    core.receive(encode(poll(5), OLD, OURS), SENDER, 0.0)
    assert [ack.round for _, ack in play(core)] == [5]


@pytest.mark.parametrize(("ports", "known"), [(1, False), (2000, True)])
def test_a_flood_on_many_groups_has_a_capped_cost_and_the_source_is_still_heard(
    checks, ports, known
):
    checker = SignatureChecker()
    cores = [guarded(checker=checker) for _ in range(20)]
    if known:
        cores[0].receive(encode(poll(0), OLD, OURS), SENDER, 0.0)
    for n in range(2000):
        sender = "192.0.2.66", 1 + n % ports
        refusal(cores[n % 20], forged(poll(2**60, origin=sender)), sender)
    assert len(checks) <= MAX_FAILURES + 1
    for core in cores:
        core.receive(encode(poll(1), OLD, OURS), SENDER, 0.5)


def test_a_flood_in_the_sources_name_has_a_capped_cost_and_is_forgotten(checks):
    core, flood = guarded(), forged(poll(2**60))
    core.receive(encode(poll(0), OLD, OURS), SENDER, 0.0)
    for _ in range(1000):
        refusal(core, flood)
    assert len(checks) == 1 + MAX_FAILURES
    core.receive(encode(poll(1), OLD, OURS), SENDER, 1.0)


@pytest.mark.parametrize("message", [poll(), poll(wants_names=True), Stop(1, 2, 3, 4)])
def test_without_a_public_key_the_signature_is_passed_over(message):
    assert decode(encode(message, OLD, OURS), Keyring([OLD])) == message
