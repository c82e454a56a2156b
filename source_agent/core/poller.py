"""One group's rounds: when each begins and ends, and what becomes of its answers."""

from dataclasses import replace

from protocol.addresses import Group
from protocol.bodies import pack
from protocol.errors import Drop
from protocol.keys import Key
from protocol.messages import Ack, CutOff, Poll, Renewal, Stop
from source_agent.core.group_count import GroupCount
from source_agent.core.hearing import Hearing
from source_agent.core.identity import Address
from source_agent.core.late_acks import LateAcks
from source_agent.core.no_count import NoCount
from source_agent.core.record import RoundRecord
from source_agent.core.round_trip import RoundTrip
from source_agent.core.rounds import Round
from source_agent.core.shared import Shared
from source_agent.core.slots import Slot
from source_agent.core.snapshot import Snapshot
from source_agent.core.steering import Steering
from source_agent.core.totals import Totals
from source_agent.core.tuning import (
    CATCH_UP,
    MAX_WAITS,
    STALL,
)

MAX_EARLY_ACKS = 1000
RECENT_POLLS = 4


class Poller:
    def __init__(
        self, group: Group, slot: Slot, shared: Shared, now: float, first_round: int
    ) -> None:
        settings = shared.settings
        self.group = group
        self.slot = slot
        self.deadline = slot.next(now)
        self.key: Key | None = None
        """The key that signed the poll in force."""
        self._asked: tuple[object, ...] = ()
        self._packed = 0, 0, b""
        self.count = GroupCount(group, shared)
        self.hearing = Hearing(group, shared.log, first_round)
        self.round_trip = RoundTrip(settings.interval)
        self.early: list[tuple[bytes, Address]] = []
        """ACKs to the next round, and their senders. They are received again once it opens."""
        self.unused_round = first_round
        """No receiver has heard of this round number, or of a higher."""

        self._settings, self._load, self._overload = settings, shared.load, shared.overload
        self._source_id, self._gaps = shared.source_id, shared.gaps
        self._steering = Steering(group, self.count, self.hearing, shared, first_round)
        self._late = LateAcks(group, self.round_trip, shared, first_round)
        self._round: Round | None = None
        self._polled_at = now
        self._waits = 0
        self._heard_out = False
        self.totals = Totals(self._steering.probability)

    def next_round(
        self, now: float, key: Key | None, origin: tuple[str, int] | None, surge: bool
    ) -> Poll | None:
        """End the current round and begin the next. Returns its poll, if it needs one now."""
        last, observed = self._round, False
        stalled = now - self.deadline > STALL * self._settings.interval
        if last:
            self._overload.record(now - self.deadline, now)
            swamped = self.round_trip.needs_update and self._late.take_in(last, now)
            if self.round_trip.slow and not stalled and self._stays_open(last, swamped, now):
                return None
            observed = self._end(last, swamped, stalled, now)
            self._steering.watch_silence(last, observed, now)
            self.count.cut_off.end_round(last, self.size, now)
        self._waits = self._waits + 1 if stalled and self._should_wait(now) else 0
        if surge or self._waits:
            self._round = None
            self.deadline = self.slot.next(now + self._settings.interval / 2 if surge else now)
            return None

        poll, steering, trip = None, self._steering, self.round_trip
        counters = self.totals.dropped, self._load
        if last and observed and key is self.key and steering.holds_on(last, trip):
            limits = steering.limits(None)
            opened = Round(last.poll, last.beat + 1, self._polled_at, limits, *counters)
        else:
            poll = steering.plan(last if observed else None, trip, origin, now - self._polled_at)
            opened = Round(poll, 0, now, steering.limits(poll), *counters)
            self.key, self._polled_at, self._heard_out = key, now, True
            self.totals.polls += 1
            self.unused_round = poll.round + poll.holds
        # Under a poll that holds, the receivers keep the beat, and it cannot be hurried.
        self._round, self.deadline = opened, opened.start + opened.length
        if opened.beat + 1 == opened.poll.holds:
            self.deadline = self.slot.end_of(opened.start, opened.length)
        return poll

    def packed(self, poll: Poll) -> tuple[int, int, bytes]:
        """All of a poll but its ids. An empty group's is the same in every round."""
        if (asked := poll[3:]) != self._asked:
            self._asked, self._packed = asked, pack(poll)
        return self._packed

    def poll_failed(self) -> None:
        self._heard_out = False
        self.totals.polls -= 1

    def round_for(self, ack: Ack, data: bytes, sender: Address, now: float) -> Round | None:
        """The open round that an ACK answers. If it answers another, it is dealt with here."""
        current = self._round
        if ack.retry:
            self.hearing.note_retry()
        if current and ack.round == current.number:
            return current
        self.hearing.note([ack.phase])
        if current and ack.round > current.number:
            self._keep_early(ack, data, sender)
        else:
            self._hear_late(ack, sender, now)
        return None

    def hear_cut_off(
        self, report: CutOff, sender: Address, keyed: bool, now: float
    ) -> Renewal | None:
        """Count a report, or the reason why not. Returns the answer to it, if it has earned one."""
        ack, count, target = report.ack, self.count, self._steering.regulator.target
        # It may have been cut off since before this run began. It counts once it has been renewed.
        polls_since = self.unused_round - ack.round if ack.source_id == self._source_id else None
        dropped, pace = count.cut_off.hear(report, polls_since, target, keyed, now)
        if dropped:
            self.totals.dropped[dropped] += 1
        else:
            self.totals.reports += 1
            self._load.acks += 1
            if count.roster and sender:
                count.roster.hear_cut_off(ack, sender[0], now)
        if not pace:
            return None
        number = max(0, self.unused_round - count.cut_off.least_polls_since)
        return Renewal(self.group.id, self._source_id, number, ack.phase, report.elapsed, pace)

    def is_recent(self, round_number: int) -> bool:
        """Whether one of the last few polls began this round."""
        return 0 < self.unused_round - round_number <= RECENT_POLLS * self._settings.poll_every

    def cut_short(self, now: float) -> Stop | None:
        """Stop the open round for the sake of the total budget, if any reply is still to come."""
        current = self._round
        if not current or current.stops:
            return None
        if now > current.start + current.poll.window and current.beat + 1 == current.poll.holds:
            return None
        # So little of the slice has had its turn that a silence says nothing.
        self._heard_out = self._heard_out and current.acks > 0
        return current.stop(now)

    @property
    def size(self) -> float | None:
        """What the total budget is shared by."""
        return self._steering.regulator.size

    @property
    def room(self) -> float:
        """So many ACKs can be received together before the time of one matters."""
        return self._round.room if self._round and not self.round_trip.slow else 1

    def record(self, now: float) -> RoundRecord:
        """Of the round that has just ended."""
        census, totals = self.count.census, self.totals
        return RoundRecord(
            self.group,
            totals.started_at,
            now,
            self.count.members(),
            totals.acks_per_second,
            self.count.delivery,
            census.explanation(),
            self.count.no_count,
            bool(self._gaps.current),
            self.count.observed_at,
            bool(census.shares.degraded or self.count.cut_off.members.reporters),
        )

    def snapshot(self) -> Snapshot:
        length = self._round.length if self._round else self._settings.interval
        gaps = self._gaps.current
        return Snapshot.of(self.group, self._settings, self.count, self.totals, length, gaps)

    def _should_wait(self, now: float) -> bool:
        """Whether a group that has stalled should let its slot come round first."""
        off_slot = self.slot.slip(now) >= CATCH_UP * self._settings.interval
        return off_slot and self._waits < MAX_WAITS

    def _stays_open(self, current: Round, swamped: bool, now: float) -> bool:
        """Put off a round's end, if ACKs have turned out to take longer than it allows."""
        length = self.round_trip.length_needed(current.poll.window)
        if length <= current.length:
            return False
        current.length, self.deadline = length, self.slot.end_of(current.start, length)
        if swamped:
            self.count.withhold(NoCount.LATE_ACKS, now)
            self.count.start_afresh()
        return True

    def _end(self, ended: Round, swamped: bool, stalled: bool, now: float) -> bool:
        """Close a round and learn from it. Returns whether it was an observation."""
        sample, count, steering = ended.close(), self.count, self._steering
        self._late.end_round(ended, now)
        self.totals.add(ended, self._settings.probability)
        for part in ended.parts if ended.acks else ():
            self.hearing.note(part.ages, part.asked.cursor)
        self.hearing.end_round(now)
        heard_again = count.silence.total and not self.hearing.silent_rounds
        if heard_again and steering.end_silence(sample, now):
            return False
        if steering.asks_all_newcomers:
            # That slice only watches for a sign of life, and would mislead the models of joins.
            sample = replace(sample, young=None, young_age=0.0)

        behind = swamped and self._overload.recent(now)
        if unusable := behind or self.round_trip.beyond_horizon:
            # The members are there, but their answers cannot be laid to a count.
            count.withhold(NoCount.OVERLOADED if behind else NoCount.LATE_ACKS, now)
            steering.regulator.back_off(self._late.ended.size())
        if unusable or stalled or not self._heard_out:
            count.census.wait(sample.time)
            return False

        steering.observe(sample, ended.length, stands=count.observe(ended, sample, now))
        count.no_count = NoCount.STARTING if steering.probing else None
        return True

    def _hear_late(self, ack: Ack, sender: Address, now: float) -> None:
        reason, proves_presence = self._late.hear(ack, now)
        self.totals.dropped[reason] += 1
        if proves_presence and self.count.roster and sender and not ack.young:
            self.count.roster.hear_late(ack, sender[0], now)

    def _keep_early(self, ack: Ack, data: bytes, sender: Address) -> None:
        """A heartbeat runs on the receiver's clock, and may come just before its round opens."""
        current = self._round
        expected = (
            current and ack.round == current.number + 1 < current.poll.round + current.poll.holds
        )
        if expected and len(self.early) < MAX_EARLY_ACKS:
            self.early.append((data, sender))
        else:
            self.totals.dropped[Drop.OUTSIDE_SLICE] += 1
