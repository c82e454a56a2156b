"""Late ACKs and their replays, given by hand."""

from random import Random

import pytest

from agent_common.lineup import Channel
from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.errors import Drop
from protocol.messages import Ack
from source_agent.core import ended_rounds
from source_agent.core.identity import Expected
from source_agent.core.settings import Settings
from source_agent.core.source import Source
from source_agent.web.view import View

GROUP = Group.parse("239.1.2.3")


class Clock:
    """A source that asks everyone, a second at a time. Its members' phases answer at once."""

    def __init__(self):
        self.source = Source([GROUP], Settings(probability=1, roster=True), Random(1), 0.0)
        self.source.expect({GROUP: [Expected("host 1", False)]})
        self.now = -1
        self.tick()

    def acks(self, *phases):
        return [encode(Ack(*self.poll[:3], n, 99.0 + self.now, name=f"host {n}")) for n in phases]

    def tick(self, datagrams=()):
        self.source.receive(datagrams, self.now + 0.05, [("10.0.0.1", 1)] * len(datagrams))
        self.now += 1
        for sent in self.source.advance(self.now):
            self.poll = decode(sent.data)
        return self.source.snapshot(GROUP)

    def run(self, seconds, *phases):
        return [self.tick(self.acks(*phases)) for _ in range(seconds)][-1]

    @property
    def missing(self):
        return self.source.attendance(GROUP).missing


@pytest.mark.parametrize("after", [5, 30], ids=["kept", "forgotten"])
@pytest.mark.parametrize("first_came", ["in time", "late"])
def test_a_replay_proves_nothing(after, first_came):
    clock = Clock()
    clock.run(20, 1, 2)
    captured = clock.acks(1)
    clock.tick(clock.acks(2) + captured * (first_came == "in time"))
    clock.tick(clock.acks(2) + captured * (first_came == "late"))
    clock.run(after + 6 * (first_came == "late"), 2)
    for _ in range(20):
        snapshot = clock.tick(clock.acks(2) + captured * 50)
        assert (snapshot.members.estimate, snapshot.round_seconds, clock.missing) == (1, 1, 1)


def test_a_replay_proves_nothing_after_the_group_was_dropped_and_added():
    clock = Clock()
    captured = clock.acks(1)
    clock.tick(captured)
    clock.source.count([], clock.now)
    clock.source.count([GROUP], clock.now)
    clock.run(3)
    assert clock.tick(captured).round_seconds == 1


def test_a_late_ack_takes_its_sender_off_the_missing_at_once():
    clock = Clock()
    clock.run(20, 1, 2)
    late = clock.acks(1)
    clock.run(7, 2)
    assert clock.missing == 1
    clock.source.receive(late, clock.now, [("10.0.0.1", 1)])
    assert clock.missing == 0


def test_one_hiccup_lengthens_a_few_rounds_and_is_not_logged(caplog):
    clock = Clock()
    clock.run(20, 1, 2)
    late = clock.acks(1)
    clock.run(1, 2)
    assert clock.tick(clock.acks(1, 2) + late).round_seconds == 2
    assert clock.run(6, 1, 2).round_seconds == 1
    assert not caplog.text


def test_while_most_acks_miss_their_round_the_count_is_absent_with_the_cause():
    clock = Clock()
    view = View(clock.source, {GROUP: Channel(GROUP)}, lambda: 0)
    late = clock.acks(1, 2, 3)
    assert view.group_status(clock.source.snapshot(GROUP), 0).no_count_cause == "starting"
    clock.run(2)
    snapshot = clock.tick(late)
    status = view.group_status(snapshot, 0)
    assert (status.members, status.no_count_cause, clock.missing) == (None, "late_acks", None)
    assert "--interval" in status.no_count_detail
    assert view.trouble(snapshot, clock.now) == {"no_count": "no count: late ACKs"}

    status = view.group_status(clock.run(2, 1, 2, 3), 0)
    assert (status.members, status.no_count_cause, status.no_count_detail) == (3, None, None)
    assert status.interval_seconds == 3


def test_what_is_remembered_of_ended_rounds_is_capped(monkeypatch):
    monkeypatch.setattr(ended_rounds, "MAX_REMEMBERED", 10)
    clock = Clock()
    late = clock.acks(*range(30))
    clock.tick()
    assert clock.tick(late * 2).dropped == {Drop.DUPLICATE: 10, Drop.LATE: 50}
