"""The ACKs that miss their round: how long they took, and whether path or source is slow."""

import math

from protocol.addresses import Group
from protocol.errors import Drop
from protocol.messages import Ack
from protocol.sampling import RING
from source_agent.core.ended_rounds import EndedRounds
from source_agent.core.no_count import NoCount
from source_agent.core.round_trip import RoundTrip
from source_agent.core.rounds import Round
from source_agent.core.shared import Shared
from source_agent.core.tuning import LONG_ROUNDS, SERIOUS_ACKS, SERIOUS_SHARE, SWAMPED


class LateAcks:
    def __init__(self, group: Group, trip: RoundTrip, shared: Shared, first_round: int) -> None:
        self._group, self._trip, self._interval = group, trip, shared.settings.interval
        self._log, self._overload = shared.log, shared.overload
        self.ended = EndedRounds(1 + math.ceil(trip.horizon / self._interval), first_round)
        self._count = 0
        """Since the last deadline: those that are known to be no replays."""
        self._long_rounds = 0

    def hear(self, ack: Ack, now: float) -> tuple[Drop, bool]:
        """Why an ACK is dropped, and whether it still proves that its sender is there."""
        reason, seconds = self.ended.judge(ack, now)
        if self.ended.forgets(ack.round):
            message = "group %s: an ACK came too late to be told from a replay; if it is none, %s"
            self._log.warn("too late", now, message, self._group, NoCount.LATE_ACKS.cure)
        if seconds is not None:
            self._count += 1
            self._trip.measure(seconds)
        return reason, seconds is not None

    def take_in(self, current: Round, now: float) -> bool:
        """At a deadline. Returns whether most ACKs have come too late since the last."""
        late, self._count = self._count, 0
        if not self._overload.recent(now):
            self._trip.update(current.acks + late, whole=current.poll.slice.width == RING)
        else:
            self._trip.discard()
            if late > SERIOUS_SHARE * current.acks + SERIOUS_ACKS:
                cause = "it is behind with its rounds, and ACKs are missing theirs"
                self._overload.warn(now, cause)
        return late > SWAMPED * current.acks

    def end_round(self, ended: Round, now: float) -> None:
        interval, trip = self._interval, self._trip
        self.ended.add(ended)
        self._long_rounds = self._long_rounds + 1 if ended.length > interval else 0
        # Beyond the horizon the delay is not known, and the lack of a count is told of instead.
        lasting = self._long_rounds >= LONG_ROUNDS and trip.length > interval
        if lasting and trip.longest <= trip.horizon:
            message = "group %s: ACKs have taken up to %.2g s, so a round lasts %g s, not %g s; %s"
            figures = trip.longest, trip.length, interval
            self._log.warn("slow", now, message, self._group, *figures, NoCount.LATE_ACKS.cure)
