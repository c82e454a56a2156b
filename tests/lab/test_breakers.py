"""A swarm backs off and resumes as so many real receivers do, to the byte."""

from random import Random

import numpy as np
import pytest

from headcount.lab.audience import LONG_AGO, Audience
from headcount.lab.crowd import Crowd
from headcount.lab.swarm import Swarm
from protocol.codec import decode
from protocol.messages import FINGERPRINTS, HeardList, Poll, fingerprint_of
from protocol.sampling import NOBODY, RING, Slice
from receiver_agent.gate import Request
from receiver_agent.member import Member

MEMBERS, SENDER = 12, ("192.0.2.1", 7401)


def answers(responders, poll):
    sent = []
    for responder in responders:
        responder.follow(Request(poll, SENDER, None), poll.round)
        while (now := responder.deadline) < poll.round + poll.holds:
            sent += [data for data, _ in responder.take_due(now)]
    return sorted(sent)


@pytest.mark.parametrize(
    ("share", "holds", "independent"), [(1, 1, False), (0.6, 1, True), (0.5, 3, False)]
)
def test_a_swarm_and_real_members_send_the_same_acks(share, holds, independent):
    rng, crowd = Random(1), Crowd(Audience.still(MEMBERS), np.random.default_rng(1))
    swarm = Swarm(crowd, 0.0)
    members = [Member(id_, LONG_AGO) for id_ in crowd.ids(np.arange(MEMBERS)).tolist()]
    on_way, resumes, retries = [], 0, 0
    for number in range(0, 1500, holds):
        # A closed way, a nearly closed one and an open one take turns.
        delivery = (0, 0, 0.03, 0.03, 0.8)[number // 100 % 5]
        resumes += rng.random() < 0.01
        arrived = [fingerprint_of(phase).to_bytes(3) for due, phase in on_way if due <= number]
        on_way = [it for it in on_way if it[0] > number]
        covered = rng.randrange(FINGERPRINTS), rng.choice([FINGERPRINTS, FINGERPRINTS // 2])
        heard = HeardList(holds, b"".join(arrived), *covered, bool(delivery), resumes)
        asked = Slice(number * independent, rng.randrange(RING), int(share * RING))
        recheck = rng.choice([NOBODY, Slice(0, 0, RING // 4)])
        poll = Poll(1, 2, number, asked, 1.0, 0.8, 0.0, holds, independent, recheck, heard=heard)
        sent = answers(members, poll)
        assert answers([swarm], poll) == sent
        assert swarm.members_backing_off(number) == sum(it.backs_off(number) for it in members)
        for ack in map(decode, sent):
            retries += ack.retry
            if rng.random() < delivery:
                on_way.append((ack.round + rng.choice([1, 1, 5, 40]), ack.phase))
    assert retries > 100
