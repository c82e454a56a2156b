"""Keeps the source from asking everyone when a large audience falls silent all at once.

Either all have left, or they are there and their ACKs are blocked. No poll can tell which, and
receivers of earlier releases do not back off. So until some ACK arrives, p stays near what the last
known audience allows. The sweep still finds a survivor within a lap, and a young slice over all the
rest of the ring finds a newcomer at once.
"""

import math
from typing import NamedTuple

from agent_common.throttle import REMINDER_SECONDS, ThrottledLog
from protocol.addresses import Group
from protocol.messages import MAX_INTERVAL, Young
from protocol.sampling import RING, Slice
from source_agent.core.budget import Regulator
from source_agent.core.no_count import NoCount
from source_agent.core.tuning import (
    AUDIENCE_ROUNDS,
    LEAST_SILENT_AUDIENCE,
    SILENCE_ACKS,
    SILENCE_BUDGETS,
    SILENCE_ROUNDS,
    UNCOUNTED_SILENCE,
    UNSEEN_ACKS,
)
from source_agent.estimation.evidence.sample import Sample
from source_agent.estimation.members import Members


class _Audience(NamedTuple):
    least: float
    """What `size` surely is."""
    size: float
    """The members whose ACKs would have arrived, if all had been asked."""
    target: float
    high: float
    """The top of the count's interval, which allows for lost packets."""


_NOBODY = _Audience(0.0, 0.0, 0.0, 0.0)


class Silence:
    def __init__(self, group: Group, log: ThrottledLog) -> None:
        self._group, self._log = group, log
        self._warned_at = -math.inf
        self.ceiling = 1.0
        """The highest p that the next round may have."""
        self.total = False
        """Whether a large audience has been silent for longer than chance or a blip explains."""
        self.watches = False
        """Whether the audience is large enough for its silence to matter."""
        self._audience = _NOBODY
        """The surely largest of late. The round in which a silence begins has heard only a part."""
        self._recent: list[_Audience] = []
        self._rounds = 0
        self._laps = 0.0
        self._port_acks = 0
        self._port_open = False

    def holds_back(self, probability: float) -> bool:
        """Whether the sweep is too narrow to be left to find a newcomer."""
        return self.total or self.ceiling <= probability < 1

    def report(self, now: float) -> None:
        """Log a change, and now and then a silence that lasts."""
        if self.way_back_suspect and now >= self._warned_at + REMINDER_SECONDS:
            self._warned_at = now
            message, audience = "group %s had about %s members: %s", f"{self._audience.size:,.0f}"
            self._log.warn("silence", now, message, self._group, audience, NoCount.SILENCE)
        elif not self.way_back_suspect and self._warned_at > -math.inf:
            self._warned_at = -math.inf
            message = "group %s: an ACK has reached the port again, so it is open"
            self._log.inform("silence ended", now, message, self._group)

    @property
    def way_back_suspect(self) -> bool:
        """An ACK for any other group shows that the port is open. The ceiling stays even so."""
        return self.total and not self._port_open

    def note_heard(self, regulator: Regulator, members: Members | None) -> None:
        """After a round in which some ACK arrived."""
        if self.total:
            self._recent.clear()
        elif size := regulator.size:
            high = max(size, members.high if members else 0.0)
            self._recent.append(_Audience(regulator.least_size, size, regulator.target, high))
            del self._recent[:-AUDIENCE_ROUNDS]
        self._audience = max(self._recent, default=_NOBODY)
        self.watches = self._audience.size >= LEAST_SILENT_AUDIENCE
        self.ceiling, self.total, self._rounds, self._laps = 1.0, False, 0, 0.0

    def note_silent(self, share: float, port_acks: int) -> None:
        """After a watched round that asked this share in vain. `port_acks` is of all groups."""
        self._rounds, self._laps = self._rounds + 1, self._laps + share
        # Other groups' rounds overlap the first, so their ACKs in it may be from before a block.
        if self._rounds <= 1:
            self._port_acks = port_acks
            self.ceiling = min(1.0, SILENCE_BUDGETS * self._audience.target / self._audience.size)
        self._port_open = port_acks > self._port_acks
        self.total = self._beyond_chance and self._rounds >= SILENCE_ROUNDS

    @property
    def hides_count(self) -> bool:
        """A total silence is shown as an exit only once everyone has been asked in vain."""
        return self.way_back_suspect and (self._laps < 1 or self._rounds < UNCOUNTED_SILENCE)

    def widen(self, members: Members) -> Members:
        """A count that reads the silence as an exit needs room for the whole audience too."""
        if self._port_open or not self._beyond_chance:
            return members
        return members.allowing(0.0, self._audience.high)

    @property
    def _beyond_chance(self) -> bool:
        return self.ceiling < 1 and self._laps * self._audience.least >= SILENCE_ACKS


def count_newcomers(sample: Sample) -> Members | None:
    """The count, if a round that asked all newcomers heard some, and nobody older.

    The way back is then open and the old audience gone, so there is no need to probe.
    """
    swept, young = sample.answers, sample.young
    if not young or (swept.ages >= sample.young_age).any():
        return None
    heard, share = swept.count + young.count, swept.slice.probability + young.slice.probability
    # Only the sweep would hear a survivor, or a newcomer of the first release. If it has far more
    # than its part of the newcomers, the young slice has missed many of them.
    if not heard or swept.count > 2 * heard * swept.slice.probability / share + UNSEEN_ACKS:
        return None
    unseen = UNSEEN_ACKS * (1 / swept.slice.probability - 1)
    members = Members.around(heard / share, heard * max(0.0, 1 - share) / share**2)
    return members.allowing(members.low, members.estimate + unseen)


def all_newcomers(swept: Slice, age: float, shape: float) -> Young | None:
    """A young slice over all that the sweep leaves. Each join costs one ACK, and no more."""
    cursor, width = (swept.cursor + swept.width) % RING, RING - swept.width
    return Young(cursor, width, min(age, MAX_INTERVAL), shape) if width else None
