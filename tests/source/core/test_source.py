"""The source's core, given datagrams by hand."""

import pickle
from random import Random

import pytest

from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.errors import Drop
from protocol.keys import Key, Keyring
from protocol.messages import Ack, Probe, Receipt
from protocol.sampling import RING
from source_agent.core import rounds
from source_agent.core import source as core
from source_agent.core.budget import Regulator, regulator_gain
from source_agent.core.receipts import MAX_PER_HOST, MAX_PER_SECOND
from source_agent.core.settings import Settings
from source_agent.core.source import Source
from source_agent.core.tuning import MAX_RISE

GROUP = Group.parse("239.1.2.3")
OLD, NEW = Key(b"o" * 32), Key(b"n" * 32)


class Bench:
    """A source at a pinned p, and its last poll."""

    def __init__(self, p=1.0, keys=None):
        self.source = Source([GROUP], Settings(probability=p), Random(1), 0.0, keys)
        self.next_round()

    def next_round(self, late=0.0):
        """End the round, and return its snapshot."""
        self.now = self.source.deadline + late
        while not (sent := self.source.advance(self.now)):
            self.now = self.source.deadline
        (self.sent,) = sent
        self.poll = decode(self.sent.data, self.source.keys)
        return self.source.snapshots()[0]

    def acks(self, phases, key=None, **fields):
        return [
            encode(Ack(*self.poll[:3], phase, 99.0)._replace(**fields), key) for phase in phases
        ]

    def give(self, datagrams):
        self.source.receive(datagrams, self.now + 0.1)


def test_the_estimate_is_unknown_until_a_round_has_ended():
    bench = Bench()
    assert bench.source.snapshots()[0].members is None
    assert bench.next_round().members == (0, 0, 0)


def test_each_round_is_given_to_every_sink_even_after_one_that_raises(caplog):
    def full_disk(record):
        raise OSError("no space left")

    bench, records = Bench(), []
    bench.source.sinks += [full_disk, records.append]
    for _ in range(3):
        bench.give(bench.acks(range(7)))
        bench.next_round()
    assert [record[:3] for record in records] == [(GROUP, start, start + 1) for start in range(3)]
    assert (records[-1].members, records[-1].acks_per_second) == (
        bench.source.snapshot(GROUP).members,
        7,
    )
    assert records[-1].explanation.mode == "whole"
    assert caplog.text.count("full_disk could not record a round: OSError('no space left')") == 1


def test_duplicate_and_late_acks_are_not_counted():
    bench = Bench()
    late = bench.acks([4, 3])
    bench.give(bench.acks([1, 2, 2, 3, 1]))
    assert bench.next_round().members.estimate == pytest.approx(3, abs=0.1)
    bench.give(late + bench.acks([1, 2, 3]))
    snapshot = bench.next_round()
    assert snapshot.members.estimate == 3
    assert snapshot.dropped == {Drop.DUPLICATE: 3, Drop.LATE: 1}


def test_only_acks_inside_the_slice_and_round_count():
    bench = Bench(p=0.25)
    bench.give(bench.acks([0, RING // 4 - 1, RING // 4, RING + 1]) + bench.acks([5], round=9))
    snapshot = bench.next_round()
    assert (snapshot.acks, snapshot.dropped) == (2, {Drop.OUTSIDE_SLICE: 3})


def test_strays_are_counted_and_dropped():
    bench = Bench()
    strays = [b"", b"HC" + bytes(60), bench.sent.data]
    bench.give(strays + bench.acks([1], source_id=5) + bench.acks([1], group_id=5))
    assert bench.source.dropped == {Drop.MALFORMED: 1, Drop.VERSION: 1, Drop.FOREIGN: 3}
    assert bench.next_round().acks == 0


@pytest.mark.parametrize("fault", ["not sent", "stalled"])
def test_a_round_that_was_not_heard_out_is_no_observation(fault):
    bench = Bench()
    bench.give(bench.acks(range(40)))
    before = bench.next_round()
    if fault == "not sent":
        bench.source.send_failed(bench.sent)
    after = bench.next_round(late=30 if fault == "stalled" else 0)
    assert after.members.estimate == pytest.approx(40, abs=1)
    assert after.observed_at == before.observed_at


def test_a_known_envelope_does_not_spare_the_tag():
    bench = Bench(keys=Keyring([OLD]))
    good, other = bench.acks([1, 2], OLD)
    bench.give([good, other[:-16] + good[-16:], *bench.acks([3]), *bench.acks([4], NEW)])
    assert bench.source.dropped == {Drop.UNAUTHENTICATED: 3}
    assert bench.next_round().acks == 1


def test_a_replaced_key_is_good_until_its_round_ends():
    bench = Bench(keys=Keyring([OLD]))
    bench.source.keys = Keyring([NEW])
    bench.give(bench.acks([1, 2], OLD))
    assert bench.next_round().acks == 2
    bench.give(bench.acks([1, 2], NEW) + bench.acks([3], OLD))
    assert bench.next_round().acks == 4


def test_a_flood_of_forged_acks_is_capped(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_ROUND_ACKS", 500)
    monkeypatch.setattr(core, "MAX_ENVELOPES", 50)
    bench = Bench()
    bench.give([ack for n in range(800) for ack in bench.acks([n << 30], label=str(n))])
    assert len(bench.source._routes) <= 50
    snapshot = bench.next_round()
    assert (snapshot.acks, snapshot.dropped) == (500, {Drop.OVERFLOW: 300})


def test_ended_rounds_are_let_go():
    bench, sizes = Bench(), []
    for _ in range(40):
        bench.give(bench.acks(range(500)))
        bench.next_round()
        sizes.append(len(pickle.dumps(bench.source)))
    assert sizes[-1] < 1.05 * sizes[19]


def test_the_regulators_gain_solves_the_riccati_equation():
    # With unit costs, the cost to go settles on the golden ratio.
    gains = regulator_gain(state_cost=1, control_cost=1)
    assert (gains[0], gains[-1]) == pytest.approx((-(5**0.5 - 1) / 2, -0.5))


def test_p_rises_by_a_bounded_factor_and_falls_by_any():
    regulator = Regulator(target=100)
    while (before := regulator.probability) < 0.1:
        regulator.steer(0, before)
        assert before < regulator.probability <= MAX_RISE * before
    regulator.steer(150, 1.5e-4)
    assert regulator.probability < 2e-4


def receipts(bench, hosts, key=None, **fields):
    probe = encode(Probe(*bench.poll[:2], 77)._replace(**fields), key)
    answers = bench.source.receive([probe] * len(hosts), bench.now, [(host, 9) for host in hosts])
    assert all(len(answer.data) <= len(probe) for answer in answers)
    return answers


def test_a_probe_gets_a_receipt_under_its_own_key_and_counts_for_nothing():
    bench = Bench(keys=Keyring([OLD, NEW]))
    assert bench.poll.gives_receipts
    (answer,) = receipts(bench, ["a"], NEW)
    receipt = decode(answer.data, Keyring([NEW]))
    assert (type(receipt), receipt.nonce, answer.to) == (Receipt, 77, ("a", 9))
    assert bench.source.receive([answer.data], bench.now, [("a", 9)]) == []
    assert receipts(bench, ["a"]) == receipts(bench, ["a"], OLD, source_id=1) == []
    snapshot = bench.next_round()
    assert (snapshot.acks, snapshot.members.estimate) == (0, 0)


def test_receipts_are_capped_for_each_host_and_for_all():
    bench = Bench()
    assert len(receipts(bench, ["greedy"] * 1000)) == MAX_PER_HOST
    assert len(receipts(bench, list(map(str, range(1000))))) == MAX_PER_SECOND - MAX_PER_HOST
    bench.next_round()
    assert receipts(bench, ["greedy"])
