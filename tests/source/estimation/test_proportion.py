"""A share that drifts and steps."""

from source_agent.estimation.evidence.proportion import Proportion


def after(*batches):
    share = Proportion(drift=1e-7)
    for time, batch in enumerate(batches):
        share.observe(*batch, time)
    return share


def test_a_step_that_lasts_is_followed_at_once():
    assert after(*[(100, 100)] * 200, *[(80, 100)] * 3).mean == 0.8


def test_one_odd_batch_is_no_step():
    assert after(*[(100, 100)] * 200, (20, 100), (100, 100)).mean > 0.99


def test_suspicion_ends_once_the_filter_has_caught_up_with_a_poor_start():
    share = after((186, 200), *[(49, 50)] * 100)
    assert abs(share.mean - 0.98) < 0.005
    assert not share.suspicious
