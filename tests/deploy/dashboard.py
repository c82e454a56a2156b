"""The Grafana dashboards, and their queries as Grafana would send them."""

import json
import re

from tests.deploy.images import ROOT

DASHBOARDS = {
    file.stem: json.loads(file.read_text())
    for file in sorted((ROOT / "deploy/grafana/dashboards").glob("*.json"))
}
QUERIES = {
    name: {
        f"{panel['title']}: {target['legendFormat']}": target["expr"]
        for panel in dashboard["panels"]
        for target in panel["targets"]
    }
    for name, dashboard in DASHBOARDS.items()
}
_ALL = [(dashboard, name) for dashboard, queries in QUERIES.items() for name in queries]
STREAM_QUERIES = [
    (d, name) for d, name in _ALL if re.search("_stream_|_watching_", QUERIES[d][name])
]
"""The compose stack has no stream, so test_stream_panels.py has these."""
EVERY_QUERY = [query for query in _ALL if query not in STREAM_QUERIES]


def interpolate(query, variables):
    """Raises KeyError for a variable that is not given. `$1` is PromQL's own."""
    variables = {"__rate_interval": "20s", "__range": "15m", **variables}
    return re.sub(r"\$([a-z_]+)", lambda found: variables[found[1]], query)


def first_values(dashboard, prometheus):
    """A dashboard's variables, as when it is opened."""
    chosen = {}
    for variable in DASHBOARDS[dashboard]["templating"]["list"]:
        if variable["type"] == "custom":
            chosen[variable["name"]] = variable["current"]["value"]
        elif variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            match = {"match[]": interpolate(series, chosen)}
            chosen[variable["name"]] = prometheus.ask(f"label/{label}/values", **match)[0]
    return chosen
