"""What the source shows of a real encoder's stream, at a clean, a lossy and a dark site."""

import time

import pytest

from tests import support
from tests.network.sites import LOSS, Sites


def figures(source):
    metrics = source.scrape()

    def by_label(name):
        series = (it for it in metrics.samples if it.name == f"headcount_label_{name}_ratio")
        return {it.labels["label"]: it.value for it in series}

    return metrics, by_label("stream_loss"), by_label("degraded")


def test_through_an_encoders_death_and_its_return_in_another_format(network):
    sites = Sites(network)
    daemons = sites.watch()
    source = sites.head_end.source(p=None, interval="500ms")
    source.counts(3)
    counted_from = len(source.history())

    for form, tolerance in ("rtp", 0.01), ("ts", 0.016):
        sites.encoder.start(form)
        enough = daemons["clean"].metric("receiver_stream_packets_total") + 9000
        worst = {"clean": 0, "lossy": 0}

        def has_seen_enough(enough=enough, worst=worst):
            for site, loss in figures(source)[1].items():
                worst[site] = max(worst[site], loss)
            return daemons["clean"].metric("receiver_stream_packets_total") >= enough

        support.wait_for(has_seen_enough, "9,000 packets", every=0.4)
        metrics, losses, degraded = figures(source)
        print(form, losses, "at worst", worst)
        assert losses["lossy"] == pytest.approx(LOSS, abs=tolerance)
        assert worst["clean"] <= 0.0005 and worst["lossy"] < 2 * LOSS
        assert degraded == {"clean": 0, "lossy": 1, "dark": 1}
        assert metrics.get("headcount_watching_members") == 3
        assert metrics.get("headcount_stream_silent_ratio") == pytest.approx(1 / 3)

        sites.encoder.kill()
        died = time.monotonic()
        source.wait_until("stream_silent_ratio", 0.9)
        print(f"silent after {time.monotonic() - died:.1f} s")
        assert time.monotonic() - died < 15
        assert source.scrape().get("headcount_stream_loss_ratio") is None

    assert {round(count) for count in source.history()[counted_from:]} == {3}


def test_a_source_of_the_first_release_counts_watching_receivers(network, first_release):
    sites = Sites(network)
    sites.watch()
    sites.encoder.start("rtp")
    source = sites.head_end.source(env=first_release)
    source.wait_until("degraded_ratio", 0.6)
    source.counts(3)
    assert source.metric("packets_dropped_total", reason="malformed") == 0
