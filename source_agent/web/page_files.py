"""The page's own files, each under its path."""

from functools import cache
from importlib.resources import files

from source_agent.web.body import Body

CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


@cache
def page_files() -> dict[str, Body]:
    """Read once, so that an upgrade under a running source leaves it the page that fits it."""
    bodies = {
        f"/{file.name}": Body.of(file.read_bytes(), f"{kind}; charset=utf-8")
        for file in (files("source_agent.web") / "page").iterdir()
        if (kind := CONTENT_TYPES.get(file.name.rpartition(".")[2]))
    }
    bodies["/"] = bodies.pop("/index.html")
    return bodies
