from source_agent.core.record import RoundRecord
from source_agent.estimation.members import Members
from source_agent.web.history import MAX_ROUNDS, History


def ended(now, members=None, load=0):
    return RoundRecord("g", now - 1, now, members, load, None, None)


def test_a_row_keeps_unknown_apart_from_zero():
    history = History("g")
    history.add(ended(1))
    history.add(ended(3, Members(0, 0, 3), 2.5))
    history.note_truth(0)
    assert history.series(wall_offset=100).model_dump() == {
        "group": "g",
        "time": [101, 103],
        "members": [None, 0],
        "low": [None, 0],
        "high": [None, 3],
        "acks_per_second": [0, 2.5],
        "delivery_ratio": [None, None],
        "truth": [None, 0],
    }


def test_only_the_last_rounds_are_kept():
    history = History("g")
    for now in range(MAX_ROUNDS + 10):
        history.add(ended(now))
    series = history.series(wall_offset=0)
    assert series.time == list(range(10, MAX_ROUNDS + 10))
    assert series.truth is None
    assert history.series(wall_offset=0, last=2).time == [MAX_ROUNDS + 8, MAX_ROUNDS + 9]
    assert history.series(wall_offset=0, last=0).members == []


def test_a_trend_has_gaps_where_no_round_ended():
    history = History("g")
    for now, count in (10, 4.6), (11, 7), (30, 9):
        history.add(ended(now, Members(count, 0, 10)))
    assert history.members_at([9, 10.5, 12, 20, 30], within=2) == [None, 5, 7, None, 9]
