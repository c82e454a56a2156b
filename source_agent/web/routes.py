"""The daemon's routes. They only read, and docs/metrics.md describes each."""

import time
from collections.abc import Callable, Hashable
from functools import partial

from agent_common.http_messages import Build, Reply, Request, Response, Steps, plain
from protocol.addresses import Group
from protocol.errors import SetupError
from source_agent.web.board import Board
from source_agent.web.body import Body, with_list
from source_agent.web.detail import detail
from source_agent.web.members import member_list
from source_agent.web.metrics import scrape
from source_agent.web.page_files import page_files
from source_agent.web.roster_table import RosterTables
from source_agent.web.status import Status
from source_agent.web.view import View, wall_offset

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
}


class Routes:
    def __init__(self, view: View) -> None:
        self._view = view
        self._board = Board(view)
        self._rosters = RosterTables(view)
        self._files = page_files()

    def respond(self, request: Request) -> Response | Build:
        if request.method not in ("GET", "HEAD"):
            return _text("only GET and HEAD are served", 405, Allow="GET, HEAD")
        view, since = self._view, request.query.get("since", "")
        match request.path:
            case "/metrics":
                return self._build(lambda: scrape(view))
            case "/healthz":
                return _text("ok")
            case "/api/v1/groups":
                return self._build(self._groups)
            case "/api/v1/board":
                return self._build(lambda: self._board.since(since, time.monotonic()), since)
            case "/api/v1/history":
                return self._about(request, self._history)
            case "/api/v1/members" | "/page/roster" if not view.source.keeps_roster:
                return _text("the roster is off; start the source with --roster or --expect", 404)
            case "/page/roster":
                asked = request.query.get("search", ""), since
                return self._about(
                    request, lambda it: self._rosters.since(it, *asked, time.monotonic()), asked
                )
            case "/api/v1/members":
                return self._about(
                    request, lambda it: member_list(it, view.attendance(it), wall_offset())
                )
            case "/page/group":
                return self._about(request, lambda it: detail(view, it, since), since)
            case path if path in self._files:
                return _response(self._files[path], request)
        return _text("not found; try /, /metrics, /healthz or /api/v1/groups", 404)

    def _groups(self) -> Steps[Body]:
        outline = Status(groups=[], packets_dropped=self._view.port_drops()).model_dump_json()
        groups = (status.model_dump_json() for status in self._view.statuses())
        return Body.build(with_list(outline, "groups", groups))

    def _history(self, group: Group) -> Steps[Body]:
        return Body.build([self._view.history(group).model_dump_json().encode()])

    def _about(
        self, request: Request, begin: Callable[[Group], Steps[Body]], key: Hashable = None
    ) -> Response | Build:
        try:
            group = Group.parse(request.query.get("group", ""))
        except SetupError:
            return _text("name a group, as in ?group=239.1.2.3:7400", 400)
        return self._build(partial(begin, group), key, group)

    def _build(
        self, begin: Callable[[], Steps[Body]], key: Hashable = None, group: Group | None = None
    ) -> Build:
        """`key` is all of the query, but the group, that the answer depends on."""
        return Build((group, key), self._of_one_lineup(begin, group))

    def _of_one_lineup(self, begin: Callable[[], Steps[Body]], group: Group | None) -> Steps[Reply]:
        """A reload may come between any two steps, and the answer is then begun again."""
        while group is None or group in self._view.channels:
            channels, steps = self._view.channels, begin()
            try:
                while self._view.channels is channels:
                    next(steps)
                    yield
            except StopIteration as done:
                return partial(_response, done.value)
        return lambda _: _text("no such group; see /api/v1/groups", 404)


def _response(body: Body, request: Request) -> Response:
    content, headers = body.encoded(request.headers.get("accept-encoding", ""))
    return Response(content, HEADERS | headers)


def _text(line: str, status: int = 200, **headers: str) -> Response:
    return plain(line, status, **HEADERS, **headers)
