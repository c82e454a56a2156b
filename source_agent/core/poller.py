"""One group's rounds: what to ask next, and what becomes of the answers."""

import math
from dataclasses import replace
from random import Random
from typing import NamedTuple

from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import Drop
from protocol.keys import Key
from protocol.messages import Ack, Poll, Stop
from protocol.sampling import RING
from source_agent.core.budget import Limits, Regulator, shape_for
from source_agent.core.ended_rounds import EndedRounds
from source_agent.core.group_count import GroupCount
from source_agent.core.hearing import Hearing
from source_agent.core.identity import Address
from source_agent.core.no_count import NoCount
from source_agent.core.overload import Overload
from source_agent.core.planner import Planner
from source_agent.core.record import RoundRecord
from source_agent.core.roster import Room
from source_agent.core.round_trip import RoundTrip
from source_agent.core.rounds import Load, Round
from source_agent.core.settings import Settings
from source_agent.core.sharing import Sharing
from source_agent.core.silence import all_newcomers
from source_agent.core.slots import Slot
from source_agent.core.snapshot import Snapshot
from source_agent.core.totals import Totals
from source_agent.core.tuning import (
    CATCH_UP,
    LONG_ROUNDS,
    MAX_WAITS,
    SERIOUS_ACKS,
    SERIOUS_SHARE,
    STALL,
    SWAMPED,
)
from source_agent.core.young import YoungShare
from source_agent.estimation.census import Census
from source_agent.estimation.evidence.sample import Sample

MAX_EARLY_ACKS = 1000


class Shared(NamedTuple):
    """What a source's pollers have in common."""

    source_id: int
    settings: Settings
    rng: Random
    log: ThrottledLog
    overload: Overload
    load: Load
    sharing: Sharing | None
    room: Room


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
        self.count = GroupCount(group, settings, shared.room, shared.log)
        self.hearing = Hearing(group, shared.log, first_round)
        self.round_trip = RoundTrip(settings.interval)
        self.early: list[tuple[bytes, Address]] = []
        """ACKs to the next round, and their senders. They are received again once it opens."""
        self.unused_round = first_round
        """No receiver has heard of this round number, or of a higher."""

        self._settings, self._pinned = settings, settings.probability
        self._sharing, self._load = shared.sharing, shared.load
        self._log, self._overload = shared.log, shared.overload
        target = self._sharing.target(None) if self._sharing else settings.target
        self._regulator = Regulator(target, shared=bool(self._sharing))
        # Whoever joins while a poll holds does not hear it, so only a poll a round finds the young.
        asks_young = self._census.wanted().young and settings.poll_every == 1
        self._young = YoungShare() if asks_young and settings.sweeps else None
        self._planner = Planner(group.id, shared.source_id, settings, shared.rng, first_round)

        self._round: Round | None = None
        self._polled_at = now
        self._waits = self._long_rounds = 0
        self._heard_out = self._asks_all_newcomers = False
        kept = 1 + math.ceil(self.round_trip.horizon / settings.interval)
        self._ended = EndedRounds(kept, first_round)
        self._late = 0
        """Since the last deadline: the late ACKs that are known to be no replays."""
        self.totals = Totals(self._pinned or self._regulator.probability)

    def next_round(
        self, now: float, key: Key | None, origin: tuple[str, int] | None, surge: bool
    ) -> Poll | None:
        """End the current round and begin the next. Returns its poll, if it needs one now."""
        last, observed = self._round, False
        stalled = now - self.deadline > STALL * self._settings.interval
        if last:
            self._overload.record(now - self.deadline, now)
            swamped = self.round_trip.needs_update and self._take_in_delays(last, now)
            if self.round_trip.slow and not stalled and self._stays_open(last, swamped, now):
                return None
            observed = self._end(last, swamped, stalled, now)
            if (
                self.count.silence.watches
                or self.hearing.resuming
                or not self.hearing.silent_rounds
            ):
                self._watch_silence(last, observed, now)
        self._waits = self._waits + 1 if stalled and self._should_wait(now) else 0
        if surge or self._waits:
            self._round = None
            self.deadline = self.slot.next(now + self._settings.interval / 2 if surge else now)
            return None
        probability = self._pinned or self._regulator.probability
        limit = math.inf if self._pinned else self._regulator.limit

        poll, counters = None, (self.totals.dropped, self._load)
        if last and observed and key is self.key and self._holds_on(last, probability):
            opened = Round(last.poll, last.beat + 1, self._polled_at, Limits(limit), *counters)
        else:
            poll = self._plan(last if observed else None, probability, origin, now)
            young_limit = self._young.limit if self._young and poll.young else math.inf
            if self._asks_all_newcomers:
                young_limit = limit
            opened = Round(poll, 0, now, Limits(limit, young_limit), *counters)
            self.key, self._polled_at, self._heard_out = key, now, True
            self.totals.polls += 1
            self.unused_round = poll.round + poll.holds
        # Under a poll that holds, the receivers keep the beat, and it cannot be hurried.
        self._round, self.deadline = opened, opened.start + opened.length
        if opened.beat + 1 == opened.poll.holds:
            self.deadline = self.slot.end_of(opened.start, opened.length)
        return poll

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
        return self._regulator.size

    @property
    def room(self) -> float:
        """So many ACKs can be received together before the time of one matters."""
        return self._round.room if self._round and not self.round_trip.slow else 1

    def record(self, now: float) -> RoundRecord:
        """Of the round that has just ended."""
        census, totals = self._census, self.totals
        return RoundRecord(
            self.group,
            totals.started_at,
            now,
            self.count.members(),
            totals.acks_per_second,
            self.count.delivery,
            census.explanation(),
            self.count.no_count,
        )

    def snapshot(self) -> Snapshot:
        length = self._round.length if self._round else self._settings.interval
        return Snapshot.of(self.group, self._settings, self.count, self.totals, length)

    def _plan(
        self, last: Round | None, probability: float, origin: tuple[str, int] | None, now: float
    ) -> Poll:
        trip, silence = self.round_trip, self.count.silence
        self._asks_all_newcomers = False
        window, length = trip.window, trip.length
        shape = 0.0 if self._pinned else self._regulator.shape(window)
        # Most groups of a line-up are empty, and need only what they were asked before.
        if last and not (last.acks or last.stops) and probability == self._settings.poll_every == 1:
            was = last.poll
            same = (was.interval, was.window, was.shape, was.origin) == (
                length,
                window,
                shape,
                origin,
            )
            if same and was.slice.width == RING and not was.recheck.width:
                return self._planner.again(was, self.hearing.list_for(was.round + 1))
        settled, wanted = not self._probing, self._census.wanted()
        young = self._young if settled else None
        if young:
            target = None if self._pinned else self._regulator.target
            young.plan(probability if wanted.young else 1.0, target, window, trip.typical)
            probability *= 1 - young.load / target if target else 1
        held = silence.holds_back(self._regulator.probability)
        poll = self._planner.poll(
            wanted, probability, (length, window, shape), settled and not held
        )
        age = min(now - self._polled_at, 2 * (last.length if last else length))
        newcomers = young.slice_beside(poll.slice, age) if young else None
        if silence.total or (held and not newcomers):
            self._asks_all_newcomers = True
            newcomers = all_newcomers(poll.slice, age, shape_for(1, self._regulator.target, window))
        return poll._replace(
            origin=origin or poll.origin,
            gives_receipts=True,
            wants_names=self._settings.roster,
            young=newcomers,
            heard=self.hearing.list_for(poll.round),
        )

    @property
    def _census(self) -> Census:
        return self.count.census

    @property
    def _probing(self) -> bool:
        return not self._pinned and self._regulator.probing

    def _should_wait(self, now: float) -> bool:
        """Whether a group that has stalled should let its slot come round first."""
        off_slot = self.slot.slip(now) >= CATCH_UP * self._settings.interval
        return off_slot and self._waits < MAX_WAITS

    def _take_in_delays(self, current: Round, now: float) -> bool:
        """Returns whether most ACKs have come too late since the last deadline."""
        late, self._late = self._late, 0
        if not self._overload.recent(now):
            self.round_trip.update(current.acks + late, whole=current.poll.slice.width == RING)
        else:
            self.round_trip.discard()
            if late > SERIOUS_SHARE * current.acks + SERIOUS_ACKS:
                self._overload.warn(
                    now, "it is behind with its rounds, and ACKs are missing theirs"
                )
        return late > SWAMPED * current.acks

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
        sample, count = ended.close(), self.count
        self._ended.add(ended)
        self.totals.add(ended, self._pinned)
        self._long_rounds = self._long_rounds + 1 if ended.length > self._settings.interval else 0
        if self._long_rounds >= LONG_ROUNDS:
            self._tell_of_long_rounds(now)
        for part in ended.parts if ended.acks else ():
            self.hearing.note(part.ages, part.asked.cursor)
        self.hearing.end_round(now)
        if (
            count.silence.total
            and not self.hearing.silent_rounds
            and self._end_silence(sample, now)
        ):
            return False
        if self._asks_all_newcomers:
            # That slice only watches for a sign of life, and would mislead the models of joins.
            sample = replace(sample, young=None, young_age=0.0)

        behind = swamped and self._overload.recent(now)
        if unusable := behind or self.round_trip.beyond_horizon:
            # The members are there, but their answers cannot be laid to a count.
            count.withhold(NoCount.OVERLOADED if behind else NoCount.LATE_ACKS, now)
            self._regulator.back_off(self._ended.size())
        if unusable or stalled or not self._heard_out:
            self._census.wait(sample.time)
            return False

        asked = sample.answers.slice
        if self._young and asked.width < RING and not self._probing:
            self._young.observe(sample, ended.length)
        if count.observe(ended, sample, now):
            self._regulator.steer(sample.answers.count, asked.probability, self._sharing)
        count.no_count = NoCount.STARTING if self._probing else None
        return True

    def _end_silence(self, sample: Sample, now: float) -> bool:
        """Probe upward from the p that was held. Returns whether the round has given a count."""
        self._regulator = regulator = Regulator(self._regulator.target, bool(self._sharing))
        regulator.probability = self.count.silence.ceiling
        if newcomers := self.count.end_silence(sample, now):
            regulator.probability = min(1.0, regulator.target / newcomers.estimate)
        return bool(newcomers)

    def _watch_silence(self, ended: Round, observed: bool, now: float) -> None:
        silence, regulator = self.count.silence, self._regulator
        if not self.hearing.silent_rounds:
            silence.note_heard(regulator, self._census.members())
        elif observed and silence.watches:
            silence.note_silent(ended.poll.slice.probability, self._load.acks)
        regulator.probability = min(regulator.probability, silence.ceiling)
        silence.report(now)
        if silence.hides_count:
            self.count.no_count = NoCount.SILENCE
        elif self.hearing.resuming:
            self.count.no_count = NoCount.RESUMING

    def _tell_of_long_rounds(self, now: float) -> None:
        interval, trip = self._settings.interval, self.round_trip
        # Beyond the horizon the delay is not known, and `withhold` has told of it.
        if trip.length > interval and trip.longest <= trip.horizon:
            message = "group %s: ACKs have taken up to %.2g s, so a round lasts %g s, not %g s; %s"
            figures = trip.longest, trip.length, interval
            self._log.warn("slow", now, message, self.group, *figures, NoCount.LATE_ACKS.cure)

    def _holds_on(self, last: Round, probability: float) -> bool:
        """Whether the last poll reaches to the next round, and is still what we would ask."""
        poll, trip = last.poll, self.round_trip
        if last.stops or last.beat + 1 >= poll.holds:
            return False
        if not poll.interval == last.length == trip.length:
            return False
        return self._planner.hold(self._census.wanted(), probability)

    def _hear_late(self, ack: Ack, sender: Address, now: float) -> None:
        reason, seconds = self._ended.judge(ack, now)
        self.totals.dropped[reason] += 1
        if self._ended.forgets(ack.round):
            message = "group %s: an ACK came too late to be told from a replay; if it is none, %s"
            self._log.warn("too late", now, message, self.group, NoCount.LATE_ACKS.cure)
        # Only an ACK that is known to be no replay proves anything.
        if seconds is not None:
            self._late += 1
            self.round_trip.measure(seconds)
            if self.count.roster and sender and not ack.young:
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
