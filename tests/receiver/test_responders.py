"""What every responder does, with no gate before it: a member, and a swarm of many."""

import math

import numpy as np
import pytest

from headcount.lab.audience import Audience
from headcount.lab.crowd import Crowd
from headcount.lab.swarm import Swarm
from protocol.codec import decode
from protocol.keys import Keyring
from protocol.messages import Stop
from receiver_agent.gate import MAX_SOURCES, Request
from receiver_agent.member import Member
from tests.receiver.test_core import GROUP, ID, OLD, SENDER, poll


@pytest.fixture(params=[1, 30], ids=["member", "swarm"])
def members(request):
    return request.param


@pytest.fixture
def responder(members):
    if members == 1:
        return Member(ID, 0.0)
    return Swarm(Crowd(Audience.still(members), np.random.default_rng(1)), 0.0)


def sent(responder, keys=None):
    acks = []
    while (now := responder.deadline) < math.inf:
        acks += [(decode(data, keys), to) for data, to in responder.take_due(now)]
    return acks


def test_each_member_answers_the_sender_with_the_requests_key(responder, members):
    responder.follow(Request(poll(7), SENDER, OLD), 0.0)
    acks = sent(responder, Keyring([OLD]))
    assert {(ack.round, to) for ack, to in acks} == {(7, SENDER)}
    assert len({ack.phase for ack, _ in acks}) == len(acks) == responder.acks == members


def test_a_stop_silences_the_answers_to_its_own_source_alone(responder, members):
    for source_id in 1, 2:
        responder.follow(Request(poll(source_id=source_id), SENDER, None), 0.0)
    for source_id in 1, 3:
        responder.stop(Stop(GROUP.id, source_id, 0, 0))
    assert [ack.source_id for ack, _ in sent(responder)] == [2] * members


def test_only_the_latest_sources_are_followed(responder):
    for source_id in range(MAX_SOURCES + 3):
        responder.follow(Request(poll(source_id=source_id), SENDER, None), 0.0)
    assert {ack.source_id for ack, _ in sent(responder)} == set(range(3, MAX_SOURCES + 3))
