"""Answers that are built in steps, from a real core in virtual time and over real sockets."""

import asyncio
import gzip
import json
import subprocess
import time
from contextlib import closing
from http.client import HTTPConnection
from random import Random

import pytest

from agent_common.http_messages import PIECE_BYTES, Request
from agent_common.http_server import listen_on, serving
from agent_common.lineup import Channel
from protocol.addresses import Group
from source_agent.core.identity import Expected
from source_agent.core.settings import Settings
from source_agent.core.source import Source
from source_agent.web.body import Body
from source_agent.web.metrics import PER_GROUP
from source_agent.web.routes import Routes
from source_agent.web.steps import BATCH, at_once
from source_agent.web.view import View
from tests.support import PATIENCE, Metrics

GROUPS = [Group.parse(f"239.0.{n // 250}.{n % 250 + 1}") for n in range(BATCH + 20)]
FIRST, LAST = GROUPS[0], GROUPS[-1]
AWKWARD = '新闻 \\n "a",b="c"} 1 \\ "groups":[] "members":[]'
NAMES = [AWKWARD, *(f"room-{n}" for n in Random(1).sample(range(10_000), 3 * BATCH))]
ROUTES = [
    "/metrics",
    "/api/v1/groups",
    "/api/v1/board",
    f"/api/v1/members?group={LAST}",
    f"/page/roster?group={LAST}",
]


class Site:
    """A source that nobody answers, and whose last group expects many."""

    def __init__(self):
        self.now = time.monotonic()
        settings = Settings(probability=1.0, roster=True)
        self.source = Source([], settings, Random(1), self.now)
        self.view = View(self.source, {}, lambda: 0)
        self.routes = Routes(self.view)
        self.load(GROUPS)
        self.source.expect({LAST: [Expected(name, False) for name in NAMES]})
        self.run(6)

    def load(self, groups):
        self.source.count(groups, self.now)
        self.view.show({it: Channel(it, f"{AWKWARD}\n", AWKWARD) for it in groups})

    def run(self, seconds):
        self.now += seconds
        while self.source.deadline <= self.now:
            self.source.advance(self.source.deadline)

    async def get(self, target, **headers):
        def ask():
            with closing(HTTPConnection(*self.address, timeout=PATIENCE)) as connection:
                connection.request("GET", target, headers=headers)
                return connection.getresponse().read()

        return await asyncio.to_thread(ask)

    def begin(self, target):
        """The request and its steps, for a test that acts between two of them."""
        path, _, group = target.partition("?group=")
        request = Request("GET", path, {"group": group}, {})
        return request, self.routes.respond(request).steps


@pytest.fixture
async def site():
    site = Site()
    with listen_on("127.0.0.1", 0) as listener:
        site.address = listener.getsockname()
        async with serving(listener, site.routes.respond):
            yield site


async def test_the_metrics_agree_with_the_json_and_show_the_latest_round(site):
    polls = []
    for _ in range(2):
        site.run(1)
        samples = Metrics((await site.get("/metrics")).decode()).samples
        groups = json.loads(await site.get("/api/v1/groups"))["groups"]
        assert [it["group"] for it in groups] == list(map(str, GROUPS))
        for field in PER_GROUP:
            found = {s.labels["group"]: s.value for s in samples if s.name == f"headcount_{field}"}
            wanted = {it["group"]: float(it[field]) for it in groups if it[field] is not None}
            assert found == pytest.approx(wanted, rel=0, abs=0.01)
        polls.append(groups[0]["polls_total"])
    assert polls[1] == polls[0] + 1


async def test_users_text_stays_text_in_the_metrics(site):
    metrics = Metrics((await site.get("/metrics")).decode())
    labels = {"group": str(FIRST), "name": f"{AWKWARD}\n", "category": AWKWARD}
    assert metrics.get("headcount_group_info", **labels) == 1
    present = [s for s in metrics.samples if s.name == "headcount_member_present"]
    assert [(s.labels["member"], s.value) for s in present] == [(name, 0) for name in NAMES]


@pytest.mark.needs("promtool")
async def test_promtool_takes_the_metrics(site):
    text = await site.get("/metrics")
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert checked.returncode == 0, checked.stderr


async def test_a_long_roster_is_whole_and_in_order_with_or_without_gzip(site):
    target = f"/api/v1/members?group={LAST}"
    plain, zipped, other = await asyncio.gather(
        site.get(target),
        site.get(target, **{"Accept-Encoding": "gzip"}),
        site.get(f"/api/v1/members?group={FIRST}"),
    )
    assert gzip.decompress(zipped) == plain
    assert [it["name"] for it in json.loads(plain)["members"]] == sorted(NAMES)
    assert json.loads(other)["members"] == []


async def test_searches_that_wait_together_each_get_their_own_answer(site):
    names = [name for name in NAMES if len(name) == len("room-1234")][:5]
    asked = (site.get(f"/page/roster?group={LAST}&search={name}") for name in names)
    assert [json.loads(it)["rows"][0]["name"] for it in await asyncio.gather(*asked)] == names


@pytest.mark.parametrize("target", ROUTES)
async def test_a_reload_during_a_build_gives_the_answer_for_the_new_line_up(site, target):
    request, steps = site.begin(target)
    for _ in range(3):
        next(steps)
    site.load(GROUPS[1:-1])
    response = at_once(steps)(request)
    if "?group=" in target:
        assert response.status == 404
    else:
        text = b"".join(response.body.pieces).decode()
        assert [str(it) in text for it in (FIRST, GROUPS[1], LAST)] == [False, True, False]


@pytest.mark.parametrize("size", [0, 1, PIECE_BYTES, PIECE_BYTES + 1, 5 * PIECE_BYTES])
def test_a_body_of_any_size_is_valid_gzip_and_comes_back_in_pieces(size):
    data = (Random(size).randbytes(1000) * 200)[:size]
    body = at_once(Body.build([data[:7], b"", data[7:]]))
    assert gzip.decompress(body.gzipped) == b"".join(body.inflated()) == data
    assert all(len(piece) <= PIECE_BYTES for piece in body.inflated())
