"""A listing, and what a reload changed in it, as one line for a log."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from agent_common.lineup.channels import Channel
from protocol.addresses import Group

Channels = Mapping[Group, Channel]


def summary(channels: Channels, files: Sequence[Path]) -> str:
    groups = str(next(iter(channels))) if len(channels) == 1 else f"{len(channels)} groups"
    origin = files[0] if len(files) == 1 else f"{len(files)} line-ups"
    return f"{groups} from {origin}" if files else groups


def changes(before: Channels, after: Channels) -> str:
    changed = sum(before.get(group, channel) != channel for group, channel in after.items())
    new, dropped = len(after.keys() - before.keys()), len(before.keys() - after.keys())
    return f"{len(after)} in all, {new} new, {dropped} dropped, {changed} renamed or changed"
