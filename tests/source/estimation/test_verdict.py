"""Lost or left: the judgement of a round."""

import numpy as np
import pytest

from protocol.sampling import RING
from source_agent.estimation.verdict import Kind
from tests.source.estimation.by_hand import Sweep


def settled(members, lap=1):
    sweep = Sweep(members, lap)
    sweep.run(20 + 3 * lap)
    return sweep


def judged(verdicts):
    return [(verdict.kind, verdict.ask_again) for verdict in verdicts]


@pytest.mark.parametrize("lap", [1, 8])
@pytest.mark.parametrize("loss", [0, 0.05, 0.3])
def test_the_usual_loss_is_normal(lap, loss):
    verdicts = Sweep(80 * lap, lap).run(300, loss=loss)[40:]
    assert set(judged(verdicts)) == {(Kind.NORMAL, False)}


def test_an_arc_that_has_few_members_in_every_lap_is_normal():
    sweep = Sweep(800, lap=8)
    sweep.there[(sweep.phases < RING // 8) & (np.arange(800) % 2 == 0)] = False
    assert set(judged(sweep.run(60)[16:])) == {(Kind.NORMAL, False)}


def test_one_leaver_is_normal():
    assert judged(settled(40).run(3, silent=[7])) == [(Kind.NORMAL, False)] * 3


@pytest.mark.parametrize("lap", [1, 8])
def test_a_round_that_nobody_answers_is_an_outage_and_is_set_aside(lap):
    sweep = settled(80 * lap, lap)
    before, last = sweep.census.members().estimate, sweep.census.wanted().last
    assert judged(sweep.run(1, loss=1)) == [(Kind.OUTAGE, True)]
    assert sweep.census.wanted().last == last
    assert sweep.census.members()[:2] == pytest.approx((before, 0), abs=0.01)
    assert sweep.round().bursty
    assert sweep.census.delivery.measured == 1


def test_an_unbroken_run_of_silences_is_an_outage_and_as_many_scattered_are_an_exit():
    sweep = settled(40)
    assert sweep.round(silent=np.argsort(sweep.phases)[10:25]).kind is Kind.OUTAGE
    verdict = settled(40).round(silent=range(15))
    assert (verdict.kind, verdict.ask_again, verdict.mass_exit) == (Kind.EXIT, False, True)
    ((label, turns, share, _),) = verdict.together
    assert (label, turns, share) == (None, 1, pytest.approx(15 / 40, abs=0.001))


def test_the_same_silences_are_a_burst_on_a_path_that_has_had_one():
    sweep = settled(40)
    sweep.round(silent=range(15))
    assert sweep.round().recovery
    assert sweep.round(silent=range(20, 35)).kind is Kind.BURST


def test_an_exit_that_loss_hides_in_its_first_turn_stands_out_in_a_later_one():
    sweep = Sweep(40)
    sweep.run(200, loss=0.2)
    sweep.there[:12] = False
    found = [it for verdict in sweep.run(4, loss=0.2) for it in verdict.together]
    assert [it.turns > 1 for it in found] == [True]


def test_a_sampled_shortfall_is_asked_again_once_and_is_an_exit_for_a_lap():
    sweep = settled(1600, 8)
    sweep.there[:400] = False
    verdicts = sweep.run(10)
    assert judged(verdicts[:2]) == [(Kind.EXIT, True), (Kind.EXIT, False)]
    assert [verdict.mass_exit for verdict in verdicts[1:]] == [True] * 8 + [False]


def test_a_lap_that_ends_inside_a_slice_names_all_who_went():
    sweep = Sweep(1600, 8)
    sweep.run(200, loss=0.05)
    sweep.there[:400] = False
    sweep.run(2, loss=0.05)
    # Seven of these leave a tenth of the eighth to those who were last heard before the exit.
    sweep.width = int(RING * 7 / 8 / 7.1)
    sweep.run(25, loss=0.05)
    assert sweep.named() >= set(range(400))


def test_a_shortfall_that_chance_gives_now_and_then_is_asked_again_before_the_count_moves():
    sweep = Sweep(1600, 8)
    sweep.run(200, loss=0.05)
    before = sweep.census.members().estimate
    verdict = sweep.round(silent=range(150), loss=0.05)
    assert judged([verdict]) == [(Kind.BURST, True)]
    assert sweep.census.members().estimate == pytest.approx(before, abs=2)
    assert sweep.census.members().low < 1450


def test_an_exit_that_the_next_slice_does_not_show_was_a_burst():
    sweep = settled(1600, 8)
    assert sweep.run(2, silent=range(400))[-1].mass_exit
    assert [(it.kind, it.bursty) for it in sweep.run(2)] == [(Kind.NORMAL, True)] * 2


def test_a_shortfall_of_other_members_each_time_is_a_burst_and_then_the_new_loss():
    sweep = settled(1600, 8)
    assert judged(sweep.run(6, loss=0.5))[1:] == [(Kind.BURST, True)] * 5
    assert sweep.census.members().estimate == pytest.approx(1600, abs=1)
    sweep.run(60, loss=0.5)
    assert sweep.census.delivery.measured == pytest.approx(0.5, abs=0.03)


def test_when_most_of_a_sampled_group_is_silent_it_takes_four_rounds_to_decide():
    assert [it.ask_again for it in settled(800, 8).run(5, loss=1)] == [True] * 3 + [False] * 2
