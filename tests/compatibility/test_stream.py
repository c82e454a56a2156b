"""What every release says of the stream with --watch, it still says."""

import pytest

from tests.compatibility.records import releases_with, wait_for_series
from tests.network.conftest import network  # noqa: F401
from tests.network.sites import STREAM_PORT
from tests.network.test_watch import rtp, stream
from tests.receiver.watch import streams
from tests.support import wait_for_metric

WHOLE_STREAMS = {"mpegts": streams.ts, "moldudp64": streams.mold}


@releases_with("stream")
def test_the_streams_metrics(release, network):  # noqa: F811
    recorded, sender, host = release.record["stream"], network.host(), network.host()
    source = sender.source(env=release.env)
    variables = {"HEADCOUNT_WATCH": "1", "HEADCOUNT_MAX_LOSS": "50%"}
    receiver = host.receiver("--label", "oslo", env=release.env | variables)
    source.wait_until("stream_silent_ratio", 1)
    stream(sender, rtp())
    for agent, daemon in ("receiver", receiver), ("source", source):
        with daemon.machine.entered():
            wait_for_series(daemon.url, recorded["metrics"][agent])
    with sender.entered():
        wait_for_metric(source.url, "headcount_stream_loss_ratio", pytest.approx(0.1, abs=0.01))
        wait_for_metric(source.url, "headcount_degraded_ratio", 0)

    for port, packets in enumerate(WHOLE_STREAMS.values(), STREAM_PORT + 2):
        stream(sender, (payload for _, payload in packets(120)), port=port)
    for name in recorded["formats"]:
        receiver.wait_until("receiver_stream_format_info", 1, format=name)
    outcomes = {it.labels["outcome"] for it in receiver.scrape().samples if "outcome" in it.labels}
    release.assert_offers(recorded["outcomes"], outcomes)
