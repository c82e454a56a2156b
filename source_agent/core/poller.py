"""One group's rounds: what to ask next, and what becomes of the answers."""

import math
from collections import Counter, deque
from random import Random
from typing import NamedTuple

from agent_common.throttle import ThrottledLog
from protocol.addresses import Group
from protocol.errors import Drop
from protocol.keys import Key
from protocol.messages import Ack, Poll, Stop
from protocol.sampling import RING
from source_agent.core.budget import Limits, Regulator
from source_agent.core.identity import Address
from source_agent.core.lateness import Lateness
from source_agent.core.overload import Overload
from source_agent.core.planner import Planner
from source_agent.core.record import RoundRecord
from source_agent.core.roster import Attendance, Room
from source_agent.core.roster_keeper import RosterKeeper
from source_agent.core.rounds import PINNED_LIMIT, Load, Round
from source_agent.core.settings import Settings
from source_agent.core.sharing import Sharing
from source_agent.core.slots import Slot
from source_agent.core.snapshot import Snapshot
from source_agent.core.tuning import CATCH_UP, LATE_HORIZON, MAX_WAITS, STALL, SWAMPED
from source_agent.core.young import YoungShare
from source_agent.estimation.census import Census
from source_agent.estimation.evidence.reception import Reception, Streams
from source_agent.estimation.evidence.sample import Sample
from source_agent.estimation.filters.catalogue import ESTIMATORS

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
        self._settings = settings
        self._census = Census(ESTIMATORS[settings.estimator].make(settings))
        self.roster = (
            RosterKeeper(group, self._census, shared.room, shared.log) if settings.roster else None
        )
        self._reception = Reception()
        self._sharing, self._load = shared.sharing, shared.load
        target = self._sharing.target(None) if self._sharing else settings.target
        self._regulator = Regulator(target, shared=bool(self._sharing))
        # Whoever joins while a poll holds does not hear it, so only a poll a round finds the young.
        asks_young = self._census.wanted().young and settings.sweeps and settings.poll_every == 1
        self._young = YoungShare() if asks_young else None
        self._lateness = Lateness(settings.interval)
        self._planner = Planner(group.id, shared.source_id, settings, shared.rng, first_round)
        self._log, self._overload = shared.log, shared.overload

        self._round: Round | None = None
        self._polled_at = now
        self._waits = 0
        self._heard_out = False
        self.early: list[tuple[bytes, Address]] = []
        """ACKs to the next round, and their senders. They are received again once it opens."""
        self._ended: deque[Round] = deque(maxlen=1 + math.ceil(LATE_HORIZON / settings.interval))
        self._late = 0
        self._dropped: Counter[Drop] = Counter()

        self._pinned = settings.probability
        self._probability = self._pinned or self._regulator.probability
        self.rounds = 0
        self.unused_round = first_round
        """No receiver has heard of this round number, or of a higher."""
        self._polls = self._acks = self._arrivals = self._round_acks = 0
        self._observed_at: float | None = None
        self._known = False

    def next_round(
        self, now: float, key: Key | None, origin: tuple[str, int] | None, surge: bool
    ) -> Poll | None:
        """End the current round and begin the next. Returns its poll, if it needs one now."""
        last = self._round
        observed = last is not None and self._end(last, now)
        if surge or self._waits_for_slot(now):
            self._round = None
            self.deadline = self.slot.next(now + self._settings.interval / 2 if surge else now)
            return None
        probability = self._pinned or self._regulator.probability
        limit = PINNED_LIMIT if self._pinned else self._regulator.limit

        poll, counters = None, (self._dropped, self._load)
        if last and observed and key is self.key and self._holds_on(last, probability):
            self._round = Round(last.poll, last.beat + 1, self._polled_at, Limits(limit), *counters)
        else:
            poll = self._plan(last if observed else None, probability, origin, now)
            young_limit = self._young.limit if self._young and poll.young else math.inf
            self._round = Round(poll, 0, now, Limits(limit, young_limit), *counters)
            self.key, self._polled_at, self._heard_out = key, now, True
            self._polls += 1
            self.unused_round = poll.round + poll.holds
        # Under a poll that holds, the receivers keep the beat, and it cannot be hurried.
        start, holds_on = self._round.start, self._round.beat + 1 < self._round.poll.holds
        self.deadline = start + self._settings.interval if holds_on else self.slot.end_of(start)
        return poll

    def poll_failed(self) -> None:
        self._heard_out = False
        self._polls -= 1

    def round_for(self, ack: Ack, data: bytes, sender: Address) -> Round | None:
        """The open round that an ACK answers. If it answers another, it is dealt with here."""
        current = self._round
        if current and ack.round == current.number:
            return current
        if current and ack.round > current.number:
            self._keep_early(ack, data, sender)
            return None
        ended = next((old for old in self._ended if old.number == ack.round), None)
        reason = ended.note_late(ack) if ended else Drop.LATE
        self._dropped[reason] += 1
        # Only an ACK that is known to be no replay may have a say in how we poll.
        self._late += bool(ended) and reason is Drop.LATE
        return None

    def stop(self, now: float) -> Stop:
        assert self._round
        return self._round.stop(now)

    def cut_short(self, now: float) -> Stop | None:
        """Stop the open round for the sake of the total budget, if any reply is still to come."""
        current = self._round
        if not current or current.stops:
            return None
        if now > current.start + current.poll.window and current.beat + 1 == current.poll.holds:
            return None
        # So little of the slice has had its turn that a silence says nothing.
        self._heard_out = self._heard_out and current.acks > 0
        return current.stop(now, whole=True)

    @property
    def size(self) -> float | None:
        """What the total budget is shared by."""
        return self._regulator.size

    def attendance(self) -> Attendance | None:
        """None while the roster is off."""
        if self.roster and not self._known:
            return Attendance([], {}, None, "there is no count yet, or none at present")
        return self.roster.read() if self.roster else None

    def record(self, now: float) -> RoundRecord:
        """Of the round that has just ended."""
        census = self._census
        return RoundRecord(
            self.group,
            self._ended[-1].start,
            now,
            census.members() if self._known else None,
            self._round_acks / self._settings.interval,
            census.delivery.measured,
            census.explanation(),
        )

    def snapshot(self) -> Snapshot:
        census = self._census
        members = census.members() if self._known else None
        labels = census.shares.by_label(members.estimate) if members else {}
        streams = (
            self._reception.streams(members.estimate, labels, census.shares.name_of)
            if members
            else Streams()
        )
        return Snapshot(
            group=self.group,
            members=members,
            probability=self._probability,
            interval=self._settings.interval,
            budget=None if self._pinned else self._settings.budget,
            polls=self._polls,
            acks=self._acks,
            rounds=self.rounds,
            round_acks=self._round_acks,
            observed_at=self._observed_at,
            delivery=census.delivery.measured,
            joins_per_second=census.lifetimes.joins_per_second() if members else None,
            mean_lifetime=census.lifetimes.mean_lifetime() if members else None,
            labels=labels,
            streams=streams,
            degraded=census.shares.degraded if members and members.estimate >= 0.5 else None,
            dropped=dict(self._dropped),
        )

    def _plan(
        self, last: Round | None, probability: float, origin: tuple[str, int] | None, now: float
    ) -> Poll:
        window = self._lateness.window
        shape = 0.0 if self._pinned else self._regulator.shape(window)
        # Most groups of a line-up are empty, and need only what they were asked before.
        if last and not (last.acks or last.stops) and probability == self._settings.poll_every == 1:
            was = last.poll
            same = (was.window, was.shape, was.origin) == (window, shape, origin)
            if same and was.slice.width == RING and not was.recheck.width:
                return self._planner.again(was)
        settled, wanted = not self._probing, self._census.wanted()
        young = self._young if settled else None
        if young:
            target = None if self._pinned else self._regulator.target
            young.plan(probability if wanted.young else 1.0, target)
            probability *= 1 - young.load / target if target else 1
        poll = self._planner.poll(wanted, probability, window, shape, settled)
        age = min(now - self._polled_at, 2 * self._settings.interval)
        return poll._replace(
            origin=origin or poll.origin,
            gives_receipts=True,
            wants_names=self._settings.roster,
            young=young.slice_beside(poll.slice, age, window) if young else None,
        )

    @property
    def _probing(self) -> bool:
        return not self._pinned and self._regulator.probing

    def _waits_for_slot(self, now: float) -> bool:
        interval = self._settings.interval
        stalled = now - self.deadline > STALL * interval
        if not stalled or self.slot.slip(now) < CATCH_UP * interval or self._waits >= MAX_WAITS:
            self._waits = 0
            return False
        self._waits += 1
        return True

    def _end(self, ended: Round, now: float) -> bool:
        """Close a round and learn from it. Returns whether it was an observation."""
        sample = ended.close()
        late, self._late = self._late, 0
        self._overload.record(now - self.deadline, now)
        self._account(ended, late, now)

        stalled = now - self.deadline > STALL * self._settings.interval
        swamped = late > SWAMPED * ended.acks
        if swamped:
            # The members are there, but their answers cannot be laid to a count.
            self._known = False
            self._regulator.back_off(late)
        if swamped or stalled or not self._heard_out:
            self._census.wait(sample.time)
            return False

        if self._young and sample.answers.slice.width < RING and not self._probing:
            self._young.observe(sample, self._settings.interval)
        if stands := self._census.observe(sample):
            self._regulator.steer(
                sample.answers.count, sample.answers.slice.probability, self._sharing
            )
            self._take_news(ended, sample)
        if self.roster:
            self.roster.round_ended(sample.answers.slice.probability if stands else None, now)
        self._known = not self._probing
        self._observed_at = now
        return True

    def _take_news(self, ended: Round, sample: Sample) -> None:
        asked = sample.answers.slice

        def unheard() -> set[int]:
            roll = self._census.roll()
            heard = ((sample.answers.offsets + asked.cursor) % RING).tolist()
            return (
                set(roll.phases[roll.beliefs >= 0.5].tolist()).difference(heard) if roll else set()
            )

        if asked.width == RING:
            self._reception.observe_whole(ended.news, unheard)
        else:
            self._reception.observe_part(asked.probability, sample.labels, ended.news.values())

    def _account(self, ended: Round, late: int, now: float) -> None:
        self._ended.append(ended)
        self.rounds += 1
        self._acks += ended.acks
        self._probability = self._pinned or ended.poll.slice.width / RING
        arrivals = self._acks + self._dropped.total()
        self._round_acks, self._arrivals = arrivals - self._arrivals, arrivals
        self._lateness.record(ended.acks, late)
        if not (late and self._lateness.serious):
            return
        if self._overload.recent(now):
            self._overload.warn(now, "it is behind with its rounds, and ACKs are missing theirs")
        else:
            advice = "raise --interval (now %g s) well above the round trip"
            message = f"group %s: ACKs arrive after their round and are not counted; {advice}"
            self._log.warn("late", now, message, self.group, self._settings.interval)

    def _holds_on(self, last: Round, probability: float) -> bool:
        """Whether the last poll reaches to the next round, and is still what we would ask."""
        beat = last.beat + 1
        if last.stops or beat >= last.poll.holds:
            return False
        return self._planner.hold(self._census.wanted(), probability)

    def _keep_early(self, ack: Ack, data: bytes, sender: Address) -> None:
        """A heartbeat runs on the receiver's clock, and may come just before its round opens."""
        current = self._round
        expected = (
            current and ack.round == current.number + 1 < current.poll.round + current.poll.holds
        )
        if expected and len(self.early) < MAX_EARLY_ACKS:
            self.early.append((data, sender))
        else:
            self._dropped[Drop.OUTSIDE_SLICE] += 1
