"""The daemon's routes. They only read, and docs/metrics.md describes each."""

import time
from collections.abc import Callable

from pydantic import BaseModel

from agent_common.http_messages import Request, Response
from protocol.addresses import Group
from protocol.errors import SetupError
from source_agent.web import metrics
from source_agent.web.board import Board
from source_agent.web.body import Body
from source_agent.web.detail import detail
from source_agent.web.page_files import page_files
from source_agent.web.roster_table import RosterTables
from source_agent.web.view import View

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
}
NO_SUCH_GROUP = "no such group; see /api/v1/groups"

Answer = tuple[Body, int]
"""With its HTTP status."""


class Routes:
    def __init__(self, view: View) -> None:
        self._view = view
        self._board = Board(view)
        self._rosters = RosterTables(view)
        self._files = page_files()

    def respond(self, request: Request) -> Response:
        body, status = self._answer(request)
        data, headers = body.encoded(request.headers.get("accept-encoding", ""))
        if status == 405:
            headers["Allow"] = "GET, HEAD"
        return Response(data, HEADERS | headers, status)

    def _answer(self, request: Request) -> Answer:
        if request.method not in ("GET", "HEAD"):
            return _text("only GET and HEAD are served", 405)
        view, since = self._view, request.query.get("since", "")
        match request.path:
            case "/metrics":
                return Body(metrics.render(view.status()), metrics.CONTENT_TYPE), 200
            case "/healthz":
                return _text("ok")
            case "/api/v1/groups":
                return _json(view.status())
            case "/api/v1/board":
                return self._board.since(since, time.monotonic()), 200
            case "/api/v1/history":
                return self._about(request, lambda group: _json(view.history(group)))
            case "/api/v1/members" | "/page/roster" if not view.source.keeps_roster:
                return _text("the roster is off; start the source with --roster or --expect", 404)
            case "/page/roster":
                asked = request.query.get("search", ""), since, time.monotonic()
                return self._about(request, lambda group: (self._rosters.since(group, *asked), 200))
            case "/api/v1/members":
                return self._about(request, lambda group: _json(view.members(group)))
            case "/page/group":
                return self._about(request, lambda group: (detail(view, group, since), 200))
            case path if path in self._files:
                return self._files[path], 200
        return _text("not found; try /, /metrics, /healthz or /api/v1/groups", 404)

    def _about(self, request: Request, answer: Callable[[Group], Answer]) -> Answer:
        try:
            group = Group.parse(request.query.get("group", ""))
        except SetupError:
            return _text("name a group, as in ?group=239.1.2.3:7400", 400)
        if group not in self._view.channels:
            return _text(NO_SUCH_GROUP, 404)
        return answer(group)


def _json(model: BaseModel | None) -> Answer:
    return (Body(model.model_dump_json().encode()), 200) if model else _text(NO_SUCH_GROUP, 404)


def _text(line: str, status: int = 200) -> Answer:
    return Body(f"{line}\n".encode(), "text/plain; charset=utf-8"), status
