"""Types of flag that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from agent_common.text import parse_duration
from protocol.addresses import parse_endpoint
from protocol.errors import SetupError


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


class Parsed(click.ParamType[Any]):
    """A flag's value as one of our own parsers reads it."""

    def __init__(
        self,
        metavar: str,
        parse: Callable[[str], object],
        split: Callable[[str], list[str]] = _words,
    ) -> None:
        """`split` makes a list of a variable's value, for a flag that can be repeated."""
        self._split = split
        self.name = metavar
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except SetupError as error:
            self.fail(str(error), param, ctx)

    def split_envvar_value(self, rv: str) -> list[str]:
        return self._split(rv)


WORD = Parsed("TEXT", str)
DURATION = Parsed("DURATION", parse_duration)
ENDPOINT = Parsed("HOST:PORT", parse_endpoint)
