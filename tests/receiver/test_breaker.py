"""One member's circuit breaker, against a source that the test plays by hand."""

import itertools
import logging
from random import Random

import pytest

from agent_common.throttle import REMINDER_SECONDS, ThrottledLog
from protocol.backoff import (
    LONGEST_WAIT,
    LONGEST_WAIT_AMONG_OTHERS,
    MAX_UNHEARD,
    RESUME_ROUNDS,
    resume_delay,
)
from protocol.codec import encode
from protocol.keys import Keyring
from protocol.messages import FINGERPRINTS, HeardList, fingerprint_of
from protocol.sampling import RING, Slice
from receiver_agent.backoff_log import BackoffLog
from receiver_agent.breaker import Standing
from tests.receiver.test_core import GROUP, OLD, PHASE, SENDER, hear, play, poll, receiver
from tests.receiver.test_signatures import OURS, forged, guarded, refusal

NOBODY, OTHERS = HeardList(1), HeardList(1, b"abc", anybody=True)


def listing(acks):
    listed = b"".join(fingerprint_of(ack.phase).to_bytes(3) for ack in acks)
    return HeardList(1, listed, anybody=True)


def run(core, rounds, heard, key=None, **fields):
    """The ACKs that polls with this list draw."""
    acks = []
    for number in rounds:
        hear(core, poll(number, heard=heard, **fields), number, key)
        acks += [ack for _, ack in play(core)]
    return acks


def gaps(acks):
    return [b.round - a.round for a, b in itertools.pairwise(acks)]


def tripped(rounds=400, **settings):
    core = receiver(**settings)
    run(core, range(rounds), NOBODY)
    return core


@pytest.mark.parametrize(
    ("heard", "longest", "standing"),
    [
        (NOBODY, LONGEST_WAIT, Standing.NOBODY_HEARD),
        (OTHERS, LONGEST_WAIT_AMONG_OTHERS, Standing.OTHERS_HEARD),
    ],
)
def test_an_unheard_member_waits_ever_longer_up_to_a_cap(heard, longest, standing):
    core = receiver()
    acks = run(core, range(4000), heard)
    assert [ack.round for ack in acks if not ack.retry] == list(range(MAX_UNHEARD))
    waits = gaps(acks)[MAX_UNHEARD - 1 :]
    assert waits == sorted(waits)
    assert 8 < waits[0] <= 24 < waits[1]
    assert waits[-1] == longest + 1
    assert core.responder.standing(1) is standing


@pytest.mark.parametrize(
    "heard",
    [None, HeardList(0), HeardList(1, cursor=fingerprint_of(PHASE + 1), width=FINGERPRINTS - 1)],
    ids=["no list", "other rounds", "other members"],
)
def test_it_never_backs_off_on_a_poll_that_says_nothing_of_it(heard):
    assert len(run(receiver(), range(100), heard)) == 100


def test_an_ack_whose_list_was_lost_counts_neither_way():
    assert len(run(receiver(), range(0, 200, 2), NOBODY)) == 100


def test_a_fingerprint_is_not_found_across_two_others():
    assert not HeardList(1, b"abcdef").lists(int.from_bytes(b"bcd"))
    assert HeardList(1, b"abcdefbcd").lists(int.from_bytes(b"bcd"))


@pytest.mark.parametrize("late", [0, 1, 6])
@pytest.mark.parametrize("fresh_salts", [False, True])
def test_losing_half_of_its_acks_and_having_the_rest_late_does_not_trip_it(late, fresh_salts):
    core, rng, arriving = receiver(), Random(1), {}
    for number in range(2000):
        asked = Slice(number * fresh_salts, 0, RING)
        acks = run(core, [number], listing(arriving.pop(number, [])), asked=asked)
        assert [ack.retry for ack in acks] == [False]
        arriving[number + 1 + late] = acks * (rng.random() < 0.5)


def test_once_heard_it_answers_every_turn_and_is_as_old_as_the_end_of_its_wait():
    core = tripped(MAX_UNHEARD + 1)
    numbers = itertools.count(MAX_UNHEARD + 1)
    (tried,) = next(filter(None, (run(core, [number], NOBODY) for number in numbers)))
    later = run(core, itertools.islice(numbers, 3), listing([tried]))
    assert [(ack.age, ack.retry) for ack in (tried, *later)] == [
        (0, True),
        (1, False),
        (2, False),
        (3, False),
    ]
    assert core.responder.standing(1) is Standing.HEARD


def test_a_call_to_resume_ends_the_wait_but_gives_only_one_try():
    assert not run(tripped(), range(400, 440), NOBODY)
    acks = run(tripped(), range(400, 440), NOBODY._replace(resumes=1))
    assert acks[0].round <= 400 + RESUME_ROUNDS
    assert 8 < gaps(acks)[0] <= 24


def test_each_round_of_a_call_has_four_times_the_members_of_the_last():
    delays = [resume_delay(receiver_id) for receiver_id in range(40_000)]
    by_then = [sum(it <= RESUME_ROUNDS - early for it in delays) for early in range(4)]
    assert by_then == pytest.approx([40_000, 10_000, 2500, 625], rel=0.1)


def test_a_restarted_source_is_answered_at_once_and_the_old_one_forgotten():
    core = tripped()
    assert core.responder.backs_off(400.0)
    assert len(run(core, range(400, 410), NOBODY, source_id=2)) == 10
    assert not core.responder.backs_off(410.0)


def test_forged_lists_cannot_silence_a_receiver_with_a_key():
    core = guarded()
    for number in range(2 * MAX_UNHEARD):
        real = poll(2 * number, heard=HeardList(2, fingerprint_of(PHASE).to_bytes(3)))
        core.receive(encode(real, OLD, OURS), SENDER, number)
        assert len(play(core)) == 1
        for data in encode(lie := poll(2 * number + 1, heard=NOBODY)), forged(lie):
            refusal(core, data)


def test_a_wait_that_was_forged_before_the_public_key_came_does_not_outlast_it():
    core = receiver(keys=Keyring([OLD]))
    for number in range(MAX_UNHEARD + 1):
        hear(core, poll(2**60 + number, heard=NOBODY), number, OLD)
        acks = play(core)
    assert not acks
    core.gate.keys = Keyring([OLD], public=[OURS.public])
    core.receive(encode(poll(5, heard=NOBODY), OLD, OURS), SENDER, 30.0)
    assert len(play(core)) == 1


def test_the_log_gives_cause_and_cure_then_a_reminder_then_the_recovery(caplog):
    caplog.set_level(logging.INFO)
    log = BackoffLog(GROUP, ThrottledLog(logging.getLogger("test")))
    log.note(Standing.HEARD, SENDER, 0.0)
    for now in 1, 100:
        log.note(Standing.NOBODY_HEARD, SENDER, now)
    for standing in Standing.OTHERS_HEARD, Standing.UNKNOWN, Standing.HEARD, Standing.HEARD:
        log.note(standing, SENDER, 1 + REMINDER_SECONDS)
    everyone, ours, mended = caplog.messages
    assert "192.0.2.1:7401 hears no ACK from this host, nor from any other" in everyone
    assert "open UDP port 7401" in everyone
    assert "this site's firewalls" in ours
    assert "hears this host again" in mended
