"""The daemon's routes. They only read, and docs/metrics.md describes each."""

from importlib.resources import files

from aiohttp import web
from pydantic import BaseModel

from protocol.addresses import Group
from protocol.errors import SetupError
from source_agent.web import metrics
from source_agent.web.view import View

PAGE_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "Server": "headcount",
    "X-Content-Type-Options": "nosniff",
}


class Routes:
    def __init__(self, view: View) -> None:
        self._view = view

    def respond(self, request: web.BaseRequest) -> web.Response:
        if request.method not in ("GET", "HEAD"):
            response = _text("only GET and HEAD are served", 405)
            response.headers["Allow"] = "GET, HEAD"
            return response
        match request.path:
            case "/metrics":
                return _response(metrics.render(self._view.status()), metrics.CONTENT_TYPE)
            case "/healthz":
                return _text("ok")
            case "/api/v1/groups":
                return _json(self._view.status())
            case "/api/v1/history":
                return self._history_of(request.query.get("group", ""))
            case "/api/v1/members":
                return self._members_of(request.query.get("group", ""))
            case path if path in PAGE_FILES:
                name, content_type = PAGE_FILES[path]
                page = files("source_agent.web") / "page"
                return _response((page / name).read_bytes(), content_type)
        return _text("not found; try /, /metrics, /healthz or /api/v1/groups", 404)

    def _history_of(self, text: str) -> web.Response:
        try:
            series = self._view.history(Group.parse(text))
        except SetupError:
            return _text("name a group, as in ?group=239.1.2.3:7400", 400)
        return _json(series) if series else _text("no such group; see /api/v1/groups", 404)

    def _members_of(self, text: str) -> web.Response:
        if not self._view.source.keeps_roster:
            return _text("the roster is off; start the source with --roster or --expect", 404)
        try:
            group = Group.parse(text)
        except SetupError:
            return _text("name a group, as in ?group=239.1.2.3:7400", 400)
        members = self._view.members(group) if group in self._view.channels else None
        return _json(members) if members else _text("no such group; see /api/v1/groups", 404)


def _json(model: BaseModel) -> web.Response:
    return _response(model.model_dump_json().encode(), "application/json")


def _text(line: str, status: int = 200) -> web.Response:
    return _response(f"{line}\n".encode(), "text/plain; charset=utf-8", status)


def _response(body: bytes, content_type: str, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, headers=HEADERS | {"Content-Type": content_type})
