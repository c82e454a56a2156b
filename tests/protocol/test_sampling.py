import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.messages import Poll
from protocol.sampling import RING, Slice, phase_of, place_reached, wait_share, width_for


def answers(poll, receiver_ids):
    """For each round of the hold and each receiver, whether it is asked."""
    slices = map(poll.slice_at, range(poll.holds))
    return np.array(
        [[s.offset(phase_of(i, s.salt)) < s.width for i in receiver_ids] for s in slices]
    )


def test_a_sweep_asks_everyone_once_a_lap():
    poll = Poll(0, 0, 0, Slice(7, RING - 5, width_for(0.1)), 1.0, 0.8, holds=10)
    assert (answers(poll, range(2000)).sum(axis=0) == 1).all()


def test_independent_rounds_are_coin_flips_even_for_consecutive_ids_and_salts():
    poll = Poll(0, 0, 0, Slice(0, 0, width_for(0.25)), 1.0, 0.8, holds=40, independent=True)
    asked = answers(poll, range(2000))
    assert asked.mean() == pytest.approx(0.25, abs=0.005)
    assert (asked[1:] & asked[:-1]).mean() == pytest.approx(0.25**2, abs=0.004)
    assert asked.sum(axis=0).var() == pytest.approx(40 * 0.25 * 0.75, rel=0.1)


@given(st.floats(0, 1), st.sampled_from([0.0, 0.001, 3.0, 40.0]))
def test_the_source_can_tell_from_the_time_how_much_has_answered(place, shape):
    assert place_reached(wait_share(place, shape), shape) == pytest.approx(place, abs=1e-9)
