"""Holds docs/protocol.md to the code: its vectors, and its C."""

import ctypes
import hashlib
import random
import re
import subprocess
from pathlib import Path

import pytest

from protocol.addresses import Group
from protocol.backoff import resume_delay
from protocol.codec import decode, encode
from protocol.keys import Key, Keyring
from protocol.messages import HeardList, Poll, StreamReport
from protocol.sampling import RING, Slice, phase_of
from protocol.signatures import PrivateKey
from receiver_agent.breaker import Standing
from receiver_agent.core import ReceiverCore
from receiver_agent.gate import Gate
from receiver_agent.member import Member
from receiver_agent.responder import Condition

PAGE = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
VECTORS = re.findall(r"```hex\n(.*?)```", PAGE, re.S)
POLL, ACK, STOP, SIGNED_ACK, FULL_ACK, SIGNED_STOP, YOUNG_POLL, YOUNG_ACK = map(
    bytes.fromhex, VECTORS[:8]
)
LISTING_POLL, RETRY = map(bytes.fromhex, VECTORS[8:])
SOURCE = "198.51.100.1", 7401


def receiver_aged(age, **settings):
    member = Member(0x0123456789ABCDEF, -age, **settings)
    return ReceiverCore(Gate(Group.parse("239.1.2.3")), member)


def polled_receiver():
    receiver = receiver_aged(90.5, label="oslo", measure=lambda now: Condition(None, True))
    receiver.receive(POLL, SOURCE, now=0.0)
    return receiver


def test_the_phases_and_group_ids():
    phases = re.findall(r"^\| `(\w{16})` \| `(\w{16})` \| `(\w{12})` \|", PAGE, re.M)
    groups = re.findall(r"^\| `(\S+:7400)` \| `(\w{8})` \|", PAGE, re.M)
    assert (len(phases), len(groups)) == (3, 2)
    for receiver_id, salt, phase in phases:
        assert phase_of(int(receiver_id, 16), int(salt, 16)) == int(phase, 16)
    for group, group_id in groups:
        assert Group.parse(group).id == int(group_id, 16)


def test_the_poll_draws_the_ack():
    receiver = polled_receiver()
    assert f"After {receiver.deadline:.6f} s" in PAGE
    assert receiver.advance(receiver.deadline) == [(ACK, SOURCE)]


def test_the_stop_cancels_it():
    receiver = polled_receiver()
    receiver.receive(STOP, SOURCE, now=0.1)
    assert receiver.advance(0.9) == []


def test_the_signed_ack():
    assert decode(SIGNED_ACK, Keyring([Key(bytes(range(32)))])) == decode(ACK)


def test_the_ack_with_a_name_and_a_stream_report():
    assert decode(FULL_ACK) == decode(ACK)._replace(name="tv1", stream=StreamReport(False, 0.04))


def test_the_signed_stop():
    key = PrivateKey(bytes(range(32)))
    assert encode(decode(STOP), signer=key) == SIGNED_STOP
    assert key.public.signed(SIGNED_STOP[:-64], SIGNED_STOP[-64:])
    assert SIGNED_STOP[-68:-64] == hashlib.sha256(key.public.raw).digest()[:4]


def test_the_young_slice_draws_an_ack_from_a_newcomer_alone():
    newcomer, older = receiver_aged(0.25), receiver_aged(1.0)
    for receiver in newcomer, older:
        receiver.receive(YOUNG_POLL, SOURCE, now=0.0)
    assert f"after {newcomer.deadline:.6f} s" in PAGE
    assert newcomer.advance(0.9) == [(YOUNG_ACK, SOURCE)]
    assert older.advance(0.9) == []


def test_the_heard_list_tells_the_receiver_that_it_is_heard():
    receiver = polled_receiver()
    receiver.advance(0.9)
    poll = receiver.receive(LISTING_POLL, SOURCE, now=1.0)
    assert receiver.responder.standing(poll.source_id) is Standing.HEARD
    assert poll.heard == HeardList(1, b"\x00\xbe\xef" + ACK[33:36], anybody=True, resumes=2)


def test_an_unheard_receiver_waits_and_then_sends_the_retry():
    receiver, acks, retried_in = receiver_aged(90.5), [], decode(RETRY).round
    for number in range(7, retried_in + 1):
        poll = decode(POLL)._replace(round=number, heard=HeardList(1))
        receiver.receive(encode(poll), SOURCE, now=number)
        acks += [data for data, _ in receiver.advance(number + 0.9)]
    assert [decode(data).round for data in acks[:-1]] == list(range(7, 27))
    assert acks[-1] == RETRY
    assert f"waits {retried_in - 27} rounds" in PAGE
    assert f"Its d is {resume_delay(0x0123456789ABCDEF)}." in PAGE


@pytest.mark.needs("cc")
def test_the_c_code_follows_the_same_rule(tmp_path):
    code, library = re.search(r"```c\n(.*?)```", PAGE, re.S)[1], tmp_path / "rule.so"
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library, "-lm"]
    subprocess.run(build, input=code, text=True, check=True)
    c, word, real = ctypes.CDLL(library), ctypes.c_uint64, ctypes.c_double
    c.phase_of.argtypes, c.phase_of.restype = [word, word], word
    c.wait_for.argtypes, c.wait_for.restype = [word, word, word, real, real], real

    rng = random.Random(1)
    for _ in range(1000):
        receiver_id = rng.getrandbits(64)
        asked = Slice(rng.getrandbits(64), rng.randrange(RING), rng.randint(1, RING))
        poll = Poll(0, 0, 0, asked, 1.0, 0.8, shape=rng.choice([0.0, 0.5, 12.0]))
        phase = phase_of(receiver_id, asked.salt)
        wait = poll.wait(asked, phase) if asked.offset(phase) < asked.width else -1
        assert c.phase_of(receiver_id, asked.salt) == phase
        assert c.wait_for(phase, *asked[1:], poll.window, poll.shape) == pytest.approx(wait)
