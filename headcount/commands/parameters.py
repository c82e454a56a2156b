"""Types of flag that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from agent_common.text import parse_duration
from protocol.addresses import parse_endpoint
from protocol.errors import SetupError


class Parsed(click.ParamType[Any]):
    """A flag's value as one of our own parsers reads it."""

    def __init__(self, metavar: str, parse: Callable[[str], object]) -> None:
        self.name = metavar
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except SetupError as error:
            self.fail(str(error), param, ctx)


DURATION = Parsed("DURATION", parse_duration)
ENDPOINT = Parsed("HOST:PORT", parse_endpoint)
