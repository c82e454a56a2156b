"""Many groups in virtual time: their slots, and a source that falls behind."""

import itertools
from random import Random

import pytest

from protocol.addresses import Group
from protocol.codec import decode, encode
from protocol.messages import Ack
from source_agent.core.no_count import NoCount
from source_agent.core.settings import Settings
from source_agent.core.source import Source


def source_of(count, **settings):
    groups = [Group.parse(f"239.1.{n // 250}.{n % 250}") for n in range(count)]
    return Source(groups, Settings(probability=1, estimator="ewma", **settings), Random(1), 0.0)


def polls(source, start, end, slip=lambda: 0.001):
    """When each poll left, with timers that are always a little late."""
    times, now = [], start
    while (now := max(now, source.deadline + slip())) < end:
        times += [now] * len(source.advance(now))
    return times


def widest_gap(times):
    return max(later - earlier for earlier, later in itertools.pairwise(times))


@pytest.mark.parametrize("count", [8, 40, 120])
@pytest.mark.parametrize("pause", [0.4, 1.0, 3.0, 3.37])
@pytest.mark.parametrize("holds", [1, 5])
def test_groups_take_turns_again_after_a_pause(count, pause, holds):
    source, ended = source_of(count, poll_every=holds), []
    polls(source, 0, 3)
    settled = 3 + pause + (1.5 if pause >= 3 else 12 * holds)
    polls(source, 3 + pause, settled + 1)
    source.sinks.append(lambda record: ended.append(record.ended_at))
    polls(source, settled + 1, settled + 4)
    assert widest_gap(sorted(ended)) < 0.25
    assert len(ended) == pytest.approx(3 * count, rel=0.1)


def test_late_timers_do_not_bunch_the_groups_over_time():
    source, rng = source_of(20), Random(1)
    times = polls(source, 0, 100, lambda: rng.expovariate(100))
    assert widest_gap(times[-40:]) < 0.2


def test_a_source_that_is_behind_says_so_and_does_not_blame_the_round_trip(caplog):
    source, waiting = source_of(1), []
    for _ in range(20):
        now = source.deadline + 0.2
        sent = source.advance(now)
        source.receive(waiting, now)
        poll = decode(sent[0].data)
        waiting = [encode(Ack(*poll[:3], phase, 9.0)) for phase in range(20)]
    assert "the source is overloaded" in caplog.text
    assert "round trip" not in caplog.text
    assert source.snapshots()[0].no_count is NoCount.OVERLOADED


def test_a_source_that_misses_every_turn_still_polls():
    assert len(polls(source_of(3), 0, 30, lambda: 0.6)) > 10
