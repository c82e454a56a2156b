"""The stream's panels and alerts in a real Prometheus, which scrapes a real source on loopback."""

import subprocess

import pytest
import yaml

from tests.deploy.dashboard import QUERIES, STREAM_QUERIES, interpolate
from tests.deploy.stack import Prometheus
from tests.source.web.lineups import MARKUP
from tests.source.web.reporting import reporting_sites
from tests.support import ROOT, free_port, wait_for


@pytest.mark.slow
@pytest.mark.needs("prometheus")
def test_the_panels_have_data_and_the_alerts_name_the_sites(tmp_path):
    with reporting_sites(tmp_path) as (url, group):
        instance, listen = url.removeprefix("http://"), f"127.0.0.1:{free_port()}"
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
            "scrape_configs": [
                {"job_name": "headcount", "static_configs": [{"targets": [instance]}]}
            ],
        }
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(settings))
        command = "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"
        with subprocess.Popen([*command, f"--web.listen-address={listen}"], cwd=tmp_path) as server:
            try:
                prometheus = Prometheus(f"http://{listen}")

                def alerts():
                    found = prometheus.ask("alerts")["alerts"]
                    return {(it["labels"]["alertname"], it["labels"].get("label")) for it in found}

                wanted = {("HeadcountSiteLosingPackets", MARKUP), ("HeadcountSiteDegraded", "dark")}
                wait_for(lambda: alerts() == wanted, alerts, every=0.5)
                chosen = {"instance": instance, "group": group, "top": "10"}
                assert len(STREAM_QUERIES) == 6
                for dashboard, name in STREAM_QUERIES:
                    query = interpolate(QUERIES[dashboard][name], chosen)
                    assert prometheus.ask("query", query=query)["result"], query
            finally:
                server.kill()
