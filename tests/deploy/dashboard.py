"""The Grafana dashboard, and its queries as Grafana would send them."""

import json
from string import Template

from tests.deploy.images import ROOT

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/headcount.json").read_text())
QUERIES = {
    f"{panel['title']}: {target['legendFormat']}": target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel["targets"]
}


def interpolate(query, variables):
    """Raises KeyError for a variable that is not given."""
    return Template(query).substitute(variables, __rate_interval="20s")
