"""What the members report of the stream, by group and by label."""

from random import Random

import numpy as np
import pytest

from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.messages import Ack, StreamReport
from protocol.sampling import RING
from source_agent.core.settings import Settings
from source_agent.core.source import Source
from source_agent.estimation.evidence.reception import Streams

GROUP = Group.parse("239.1.2.3")
PLAIN = {"label": "old"}
CLEAN = {"label": "oslo", "stream": StreamReport(False, 0.0)}
LOSSY = {"label": "lima", "stream": StreamReport(False, 0.04), "degraded": True}
DARK = {"label": "suva", "stream": StreamReport(True, None), "degraded": True}
UNKNOWN_FORMAT = {"label": "oslo", "stream": StreamReport(False, None)}


class Fleet:
    def __init__(self, members, p, lost=lambda member: 0.0):
        self.members, self._lost, self._rng = members, lost, Random(1)
        self.source = Source([GROUP], Settings(probability=p, roster=p == 1), Random(1), 0.0)
        self._phases = np.random.default_rng(1).integers(RING, size=len(members))
        (self._sent,) = self.source.advance(0.0)

    def run(self, rounds):
        for _ in range(rounds):
            poll, now, acks = decode(self._sent.data), self.source.deadline, []
            for asked, recheck in (poll.slice, False), (poll.recheck, True):
                for i in np.flatnonzero((self._phases - asked.cursor) % RING < asked.width):
                    if (member := self.members[i]) and self._rng.random() >= self._lost(member):
                        ack = Ack(*poll[:3], int(self._phases[i]), 99 + now, recheck=recheck)
                        arrival = now - 0.98 + poll.wait(asked, ack.phase)
                        acks.append((arrival, encode(ack._replace(**member))))
            for arrival, data in sorted(acks):
                self.source.receive([data] * 2, arrival, [("10.0.0.1", 1)] * 2)
            (self._sent,) = self.source.advance(now)
        return self.source.snapshot(GROUP).streams


def test_a_whole_group_is_exact_and_a_member_with_a_bad_stream_is_still_one():
    fleet = Fleet([PLAIN, CLEAN, UNKNOWN_FORMAT, LOSSY, DARK], p=1)
    streams = fleet.run(3)
    assert streams[:3] == (4, 0.02, 0.25)
    assert streams.label_loss == {"oslo": 0, "lima": 0.04}
    assert streams.label_degraded == {"old": 0, "oslo": 0, "lima": 1, "suva": 1}
    assert fleet.source.snapshot(GROUP).members.estimate == 5
    listed = fleet.source.attendance(GROUP).members
    assert {member.stream for member in listed} == {it.get("stream") for it in fleet.members}


def test_those_who_lose_their_polls_too_count_in_every_round():
    fleet = Fleet([CLEAN] * 5 + [LOSSY] * 5, p=1, lost=lambda member: 0.2 * (member is LOSSY))
    fleet.run(40)
    losses = [fleet.run(1).loss for _ in range(100)]
    assert sum(loss == pytest.approx(0.02) for loss in losses) >= 98


@pytest.mark.parametrize("p", [0.02, 0.1])
def test_a_sample_in_which_some_do_not_watch_is_unbiased(p):
    fleet = Fleet([PLAIN] * 2500 + [CLEAN] * 1500 + [LOSSY] * 750 + [DARK] * 250, p)
    fleet.run(round(2 / p))
    seen = [fleet.run(1) for _ in range(round(1 / p))]
    assert np.mean([it[:3] for it in seen], axis=0) == pytest.approx(
        [2500, 0.04 / 3, 0.1], rel=0.04
    )
    assert seen[-1].label_loss == pytest.approx({"oslo": 0, "lima": 0.04})
    assert seen[-1].label_degraded == {"old": 0, "oslo": 0, "lima": 1, "suva": 1}


def test_a_dead_encoder_shows_long_before_a_lap_is_over():
    fleet = Fleet([CLEAN] * 10_000, p=0.01)
    fleet.run(30)
    fleet.members = [DARK | {"label": "oslo"}] * 10_000
    streams = fleet.run(12)
    assert (streams.silent, streams.loss, streams.label_loss) == (1, None, {})


@pytest.mark.parametrize("p", [1, 0.25])
@pytest.mark.parametrize("then", [PLAIN, None], ids=["stop watching", "leave"])
def test_the_figures_are_absent_once_nobody_watches(p, then):
    fleet = Fleet([LOSSY] * 20 + [PLAIN] * 20, p)
    assert fleet.run(12).watching == pytest.approx(20, abs=0.001)
    fleet.members = [then] * 20 + [PLAIN] * 20
    assert fleet.run(20)[:4] == Streams()[:4]
