import random
from itertools import chain

import pytest

from receiver_agent.watch.meter import MAX_FLOWS
from tests.receiver.watch.streams import Run, lose, rtp

RECEIVER_REPORT = b"\x80\xc9\x00\x01" + bytes(4)


def test_nothing_is_said_in_the_moments_after_a_join():
    run = Run([], until=6)
    assert run.readings[4.9] is None
    assert run.silences[0] == 5


def test_a_ragged_start_is_not_loss():
    assert Run(each for n, each in enumerate(rtp(8, start=2)) if n > 400 or n % 9 < 6).worst == 0


def test_a_silence_is_told_and_is_not_loss_afterwards():
    run = Run(each for each in rtp(20) if not 6 < each[0] < 12)
    assert 9 <= run.silences[0] < 9.5
    assert run.silences[-1] <= 12
    assert run.last.loss == run.worst == 0


def test_receivers_reports_are_not_the_stream():
    assert Run([(n, RECEIVER_REPORT) for n in range(8)]).last.silent


def test_old_loss_is_forgotten():
    run = Run(chain(lose(rtp(5), 0.1), rtp(18, first=67500, clock=450_000, start=5)))
    assert run.readings[15].loss > 0.01
    assert run.last.loss == 0


def test_senders_are_measured_apart_and_weighed_by_their_packets():
    clean = ((*each, 1) for each in rtp(rate=300))
    lossy = ((*each, 2) for each in rtp(rate=100) if round(each[0] * 100) % 5)
    assert Run(chain(clean, lossy)).last.loss == pytest.approx(0.05, abs=0.002)


def test_a_crowd_of_senders_is_capped_and_does_not_hide_the_stream():
    rng = random.Random(1)
    crowd = ((n / 1000, rng.randbytes(30), 10 + n) for n in range(18_000))
    run = Run(chain(crowd, lose(rtp(16, start=2), 0.04)))
    assert len(run.meter._flows) <= MAX_FLOWS
    assert run.last.loss == pytest.approx(0.04, rel=0.2)
