"""The roster of every release still has its states, fields and metrics."""

import json
from contextlib import ExitStack

from tests.compatibility.records import releases_with, wait_for_series, write
from tests.support import Process, fetch_json, run, start_source, wait_for


@releases_with("roster")
def test_the_roster(release, address):
    recorded, env = release.record["roster"], release.env
    expected = write("expected", {"text": "present\nmissing\n"})
    flags = "--group", address, "--interface", "lo"

    def roster():
        return fetch_json(f"{source.url}/api/v1/members?group={address}:7400")

    def states():
        return {member["name"]: member["state"] for member in roster()["members"]}

    with ExitStack() as stack:
        source = start_source(*flags, "--expect", expected, "--interval", "250ms", env=env)
        stack.enter_context(source)
        # Each member is named for the state that it ends in.
        for own in ["present"], ["degraded", "--status-file", "status"], ["left"]:
            last = stack.enter_context(Process("receiver", *flags, "--name", *own, env=env))
        wait_for(lambda: states().get("left") == "present", states)
        last.stop()
        wanted = {state: state for state in ("present", "degraded", "missing", "left")}
        wait_for(lambda: states() == wanted, states)
        wait_for_series(source.url, recorded["metrics"])
        shown = run("status", "--json", "--url", source.url, "--group", address, env=env)
        for body in roster(), json.loads(shown.stdout)["roster"]:
            release.assert_offers(recorded["member-fields"], body["members"][0])
        release.assert_offers(recorded["fields"], roster())
