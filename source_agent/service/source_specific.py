"""A source-specific group reads 0 if its receivers have not been told of this host: say so."""

import asyncio
import logging
from collections.abc import Mapping

from agent_common.lineup import Channel
from agent_common.throttle import REMINDER_SECONDS
from protocol.addresses import Group
from source_agent.core.source import Source

UNANSWERED_ROUNDS = 5

log = logging.getLogger(__name__)


async def mind_source_specific(channels: Mapping[Group, Channel], source: Source) -> None:
    """Returns once one of those groups has been answered."""
    specific = [it for it in channels.values() if _needs_flag(it, source)]
    if not specific:
        return
    group = specific[0].group
    log.info("%s is source-specific: %s", group, _cure(specific[0], source))
    while True:
        await asyncio.sleep(1)
        # Until the first has had its rounds, there is no need to look at them all.
        if source.snapshot(group).rounds < UNANSWERED_ROUNDS:
            continue
        snapshots = [source.snapshot(channel.group) for channel in specific]
        if any(snapshot.acks for snapshot in snapshots):
            return
        if any(snapshot.members for snapshot in snapshots):
            message = "%s is source-specific, and nobody has answered: %s"
            log.warning(message, group, _cure(specific[0], source))
            await asyncio.sleep(REMINDER_SECONDS)


def _own(channel: Channel, source: Source) -> str:
    return source.origins.get(channel.group, ("this host's address", 0))[0]


def _needs_flag(channel: Channel, source: Source) -> bool:
    if channel.sources:
        return {str(sender) for sender in channel.sources} != {_own(channel, source)}
    return channel.group.source_specific


def _cure(channel: Channel, source: Source) -> str:
    own = _own(channel, source)
    return f"unless the stream too is sent from {own}, give the receivers --polls-from {own}"
