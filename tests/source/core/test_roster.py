"""The roster, in a source that is given ACKs by hand."""

from random import Random

import pytest

from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.messages import Ack
from protocol.sampling import RING
from source_agent.core import roster
from source_agent.core.identity import Expected
from source_agent.core.settings import Settings
from source_agent.core.source import Source

GROUP = Group.parse("239.1.2.3")


class Floor:
    """Agents that answer every poll, but for a share of lost packets."""

    def __init__(self, *expected, loss=0.0, seed=1):
        self.source = Source([GROUP], Settings(probability=1, roster=True), Random(seed), 0.0)
        self.agents, self.loss, self.now, self._rng = [], loss, 0.0, Random(seed)
        self.expect(*expected)
        (self._sent,) = self.source.advance(0.0)

    def expect(self, *texts):
        self.source.expect({GROUP: [Expected(text, text[0].isdigit()) for text in texts]})

    def start(self, name="", address="10.0.0.1", **fields):
        self.agents.append((self._rng.randrange(RING), self.now, address, {"name": name, **fields}))
        return self.agents[-1]

    def run(self, rounds):
        for _ in range(rounds):
            poll = decode(self._sent.data)
            assert poll.wants_names
            for phase, since, address, fields in self.agents:
                if self._rng.random() >= self.loss:
                    ack = encode(Ack(*poll[:3], phase, self.now - since, **fields))
                    arrival = self.now + poll.wait(poll.slice, phase) + 0.02
                    self.source.receive([ack, ack], arrival, [(address, 1), ("10.6.6.6", 1)])
            self.now += 1
            (self._sent,) = self.source.advance(self.now)
        return self.source.attendance(GROUP)

    @property
    def count(self):
        return round(self.source.snapshot(GROUP).members.estimate)


def states(attendance):
    return sorted((member.name or member.address, member.state) for member in attendance.members)


def test_members_are_listed_by_name_or_address_in_each_state():
    floor = Floor("ALPHA", "beta", "10.0.0.3", "never")
    floor.start("alpha", label="oslo")
    floor.start("", "10.0.0.3", degraded=True)
    leaving = floor.start("beta", "10.0.0.2"), floor.start("guest\x1b", "10.0.0.4")
    early = floor.run(1)
    assert (early.missing, "never" in early.present) == (None, False)
    floor.run(9)
    for agent in leaving:
        floor.agents.remove(agent)
    attendance = floor.run(8)
    assert states(attendance) == [
        ("10.0.0.3", "degraded"),
        ("alpha", "present"),
        ("beta", "missing"),
        ("guest�", "left"),
        ("never", "missing"),
    ]
    assert attendance.members[0][:5] == (
        "alpha",
        "10.0.0.1",
        "oslo",
        "present",
        pytest.approx(17.12, abs=0.01),
    )
    assert attendance.present == {"ALPHA": True, "beta": False, "10.0.0.3": True, "never": False}
    assert (attendance.missing, attendance.note, floor.count) == (2, None, 2)

    floor.expect("alpha")
    assert floor.source.attendance(GROUP).missing == 0


@pytest.mark.parametrize(
    ("name", "address"), [("a", "10.0.0.1"), ("a", "10.0.0.9"), ("", "10.0.0.1")]
)
def test_a_restarted_agent_is_listed_once_in_every_round(name, address, caplog):
    floor = Floor(loss=0.1)
    for n in range(20):
        floor.start(f"other-{n}", f"10.0.1.{n}")
    agent = floor.start(name)
    floor.run(50)
    floor.agents.remove(agent)
    floor.start(name, address)
    assert {len(floor.run(1).members) for _ in range(20)} == {21}
    assert "share a name" not in caplog.text


def test_two_hosts_with_one_name_are_reported(caplog):
    floor = Floor()
    floor.start("srv", "10.0.0.1")
    floor.start("SRV", "10.0.0.2")
    assert [member.name_shared for member in floor.run(8).members] == [True, True]
    assert "SRV at 10.0.0.2, srv at 10.0.0.1" in caplog.text


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_under_loss_the_roster_agrees_with_the_count_and_names_only_who_left(seed, caplog):
    names = [f"srv-{n}" for n in range(40)]
    floor = Floor(*names, loss=0.05, seed=seed)
    for n, name in enumerate(names):
        floor.start(name, f"10.0.0.{n}")
    for _ in range(300):
        assert all(floor.run(1).present.values())
    del floor.agents[7]
    for _ in range(12):
        attendance = floor.run(1)
        assert sum(member.state == "present" for member in attendance.members) == floor.count
    assert [name for name, there in attendance.present.items() if not there] == ["srv-7"]
    assert "missing: srv-7" in caplog.text


def test_a_group_past_the_cap_says_so_and_still_follows_who_is_expected(monkeypatch):
    monkeypatch.setattr(roster, "MAX_LISTED", 10)
    floor = Floor("srv-29")
    for n in range(30):
        floor.start(f"srv-{n}", f"10.0.0.{n}")
    attendance = floor.run(10)
    assert (len(attendance.members), attendance.missing, floor.count) == (11, 0, 30)
    assert "too large to be listed whole" in attendance.note

    del floor.agents[:25]
    attendance = floor.run(20)
    assert (sum(it.state == "present" for it in attendance.members), attendance.note) == (5, None)


def test_who_left_is_forgotten_in_time_unless_expected(monkeypatch):
    monkeypatch.setattr(roster, "KEEP_LEFT", 20)
    floor = Floor("kept")
    floor.start("kept")
    floor.start("guest", "10.0.0.2")
    floor.run(5)
    floor.agents.clear()
    assert [member[:5] for member in floor.run(30).members] == [
        ("kept", "10.0.0.1", None, "missing", pytest.approx(4.12, abs=0.01))
    ]


def test_a_member_whose_heartbeats_come_early_is_listed_like_any_other():
    settings = Settings(probability=1, roster=True, poll_every=10)
    source, held = Source([GROUP], settings, Random(1), 0.0), 0
    for now in range(60):
        for sent in source.advance(now):
            poll = decode(sent.data)
        beat = now - poll.round
        if not beat:
            ack = Ack(*poll[:3], 7, 100.0 + now, name="fast clock")
            source.receive([encode(ack)], now + 0.02, [("10.0.0.1", 1)])
        else:
            held += 1
            assert source.attendance(GROUP).members[0].heard_at > now - 2.1
        if beat + 1 < poll.holds:
            ack = Ack(*poll[:2], now + 1, 7, 101.0 + now, name="fast clock")
            source.receive([encode(ack)], now + 0.99, [("10.0.0.1", 1)])
    assert held > 20
    assert source.snapshot(GROUP).dropped == {}
