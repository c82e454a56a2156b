"""A flag that takes one value and is given several: the last one wins, with a warning."""

import copy
import logging

import click

log = logging.getLogger(__name__)


def note_repeats(ctx: click.Context, command: click.Command, args: list[str]) -> None:
    options = [copy.copy(option) for option in command.params if isinstance(option, click.Option)]
    single = [option for option in options if not (option.multiple or option.is_flag)]
    for option in single:
        option.multiple = True
    collecting = click.Command(command.name, params=list(options))
    quiet = click.Context(collecting, resilient_parsing=True, ignore_unknown_options=True)
    given, *_ = collecting.make_parser(quiet).parse_args(list(args))
    values = {option.opts[0]: given.get(option.name or "", []) for option in single}
    ctx.meta[__name__] = {flag: each for flag, each in values.items() if len(set(each)) > 1}


def warn_of_repeats() -> None:
    """Called once a command has accepted its settings, so that a refusal stays one line."""
    for flag, (*ignored, last) in click.get_current_context().meta.pop(__name__, {}).items():
        message = "%s takes one value: using the last, %s, and ignoring %s"
        log.warning(message, flag, last, ", ".join(ignored))
