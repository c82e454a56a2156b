"""What a source's polls say of who was heard, and how a silence is read beside other groups."""

import logging
from random import Random

import numpy as np

from agent_common.throttle import ThrottledLog
from protocol.messages import MAX_LISTED, fingerprint_of
from protocol.sampling import RING
from source_agent.core.hearing import MAX_KEPT, Hearing
from source_agent.core.tuning import LATELY
from tests.source.core.channels import Channels, groups, staying


def hearing():
    return Hearing(groups(1)[0], ThrottledLog(logging.getLogger("test")), first_round=10)


def pass_rounds(it, count):
    for _ in range(count):
        it.end_round(0.0)


def test_a_list_has_those_who_were_heard_since_the_last():
    it = hearing()
    it.note([5, 6], cursor=RING - 6)
    first, second = it.list_for(13), it.list_for(14)
    assert [first.lists(fingerprint_of(phase)) for phase in (RING - 1, 0, 1)] == [True, True, False]
    assert (first.rounds, second.rounds, second.fingerprints) == (3, 1, b"")


def test_lists_take_turns_over_more_members_than_fit_and_never_deny_one():
    it, phases, told = hearing(), Random(1).sample(range(RING), 4 * MAX_LISTED - 9), set()
    for number in range(11, 15):
        it.note(phases)
        heard = it.list_for(number)
        covered = {it for it in map(fingerprint_of, phases) if heard.covers(it)}
        assert len(covered) == len(heard.fingerprints) / 3 == MAX_LISTED
        assert all(map(heard.lists, covered))
        told |= covered
    assert len(told) == len(phases)


def test_past_its_cap_a_list_speaks_for_no_round():
    it = hearing()
    it.note(range(MAX_KEPT + 1))
    assert [it.list_for(number).rounds for number in (11, 12)] == [0, 1]


def test_only_the_first_retry_after_a_silence_calls_on_all_to_resume():
    it, seen = hearing(), []
    for silent_rounds, retry in (0, True), (LATELY, False), (0, True), (LATELY - 1, True):
        pass_rounds(it, silent_rounds)
        anybody = it.list_for(11).anybody
        it.note([1])
        if retry:
            it.note_retry()
        pass_rounds(it, 1)
        seen.append((anybody, it.list_for(11).resumes))
    assert seen == [(False, 0), (False, 0), (True, 1), (True, 1)]


def test_an_exit_is_shown_while_other_groups_are_heard_but_not_everyone_is_asked():
    run = Channels([staying(5000, until=30), staying(3)])
    run.run_until(45)
    deserted = run.source.snapshots()[0]
    assert not deserted.way_back_suspect
    assert deserted.members.estimate < 50
    assert deserted.probability < 0.1


def test_when_all_groups_fall_silent_the_large_ones_have_no_count():
    run = Channels([staying(5000, until=30.3), staying(900, until=30.3), staying(3, until=30.3)])
    run.run_until(45)
    assert [it.way_back_suspect for it in run.source.snapshots()] == [True, True, False]
    assert np.isnan(run.estimates()).tolist() == [True, True, False]
