"""When one round is stopped, given ACKs in the order and at the times that members send them."""

from collections import Counter

import pytest

from protocol.messages import Ack, Poll, Young
from protocol.sampling import RING, Slice
from source_agent.core.budget import Limits, Regulator
from source_agent.core.rounds import Load, Round

SLICE, LIMITS = Slice(0, 0, RING // 10), Limits(150, 50)
POLL = Poll(1, 1, 0, SLICE, 1.0, 0.8, 8.0, young=Young(SLICE.width, RING // 2, 1.0, 12.0))


def first_stop(members, round_trip, young=False):
    """Returns the stop, the ACKs seen by then, and those that it leaves. Phases are even."""
    current = Round(POLL, 0, 0.0, LIMITS, Counter(), Load())
    counter = current.counter_for(Ack(1, 1, 0, 0, 0, young=young))
    asked = counter.part.asked
    phases = [asked.cursor + asked.width * n // (members + 1) for n in range(1, members + 1)]
    waits = [POLL.wait(asked, phase, young) for phase in phases]
    for phase, wait in zip(phases, waits, strict=True):
        current.add(counter, phase, 0)
        due = len(counter.ages) >= counter.part.check_at or current.acks >= current.stop_at
        if due and (stop := current.check(counter.part, phase, wait + round_trip)):
            return stop, current.acks, sum(it <= wait + round_trip for it in waits)
    return None, members, members


@pytest.mark.parametrize("round_trip", [0.0, 0.02, 0.1, 0.2])
def test_a_stop_leaves_the_limit_whatever_the_round_trip(round_trip):
    stop, _, left = first_stop(10_000, round_trip)
    assert 150 <= left <= 165
    assert stop.covered / SLICE.width == pytest.approx(left / 10_000, rel=0.02)


def test_on_a_long_path_the_third_ack_brings_the_stop():
    assert first_stop(10_000, 0.4)[1] == 3


@pytest.mark.parametrize("round_trip", [0.02, 0.6])
def test_a_slice_within_its_limit_is_not_stopped(round_trip):
    assert first_stop(149, round_trip)[0] is None


def test_too_many_newcomers_do_not_stop_the_sweep():
    stop, _, left = first_stop(50_000, 0.1, young=True)
    assert stop.covered == SLICE.width
    assert 50 <= left <= 60


def test_a_slow_members_ack_among_those_of_nearer_ones_is_no_surprise():
    current = Round(POLL, 0, 0.0, LIMITS, Counter(), Load())
    counter = current.counter_for(Ack(1, 1, 0, 0, 0))
    for phase in *range(SLICE.width // 100, SLICE.width // 2, SLICE.width // 100), 5:
        current.add(counter, phase, 0)
    assert current.check(counter.part, 5, now=0.75) is None


@pytest.mark.parametrize(("count", "leaps"), [(2, False), (0, True)])
def test_a_round_that_is_short_by_chance_does_not_make_the_next_need_a_stop(count, leaps):
    regulator = Regulator(10)
    for _ in range(50):
        regulator.steer(round(10_000 * regulator.probability), regulator.probability)
    regulator.steer(count, regulator.probability)
    assert (10_000 * regulator.probability > regulator.limit) == leaps
