"""What a group's rounds have shown: its count, its roster and its members' streams."""

from protocol.addresses import Group
from protocol.sampling import RING
from source_agent.core.cut_off import CutOffCount
from source_agent.core.no_count import NoCount
from source_agent.core.roster import Attendance
from source_agent.core.roster_keeper import RosterKeeper
from source_agent.core.rounds import Round
from source_agent.core.shared import Shared
from source_agent.core.silence import Silence, count_newcomers
from source_agent.estimation.census import Census
from source_agent.estimation.evidence.reception import Reception
from source_agent.estimation.evidence.sample import Sample
from source_agent.estimation.filters.catalogue import ESTIMATORS
from source_agent.estimation.members import Members


class GroupCount:
    def __init__(self, group: Group, shared: Shared) -> None:
        settings, log = shared.settings, shared.log
        self._group, self._settings, self._log = group, settings, log
        self.census = self._new_census()
        self.cut_off = CutOffCount(group, settings, shared.report_room, log)
        self.roster = None
        if settings.roster:
            self.roster = RosterKeeper(group, self.census, self.cut_off.phases, shared.room, log)
        self.reception = Reception()
        self.no_count: NoCount | None = NoCount.STARTING
        """While there is a cause, neither the count nor the roster is shown."""
        self.observed_at: float | None = None
        self.silence = Silence(group, log)
        self._newcomers: Members | None = None
        """The count from the round in which newcomers ended a silence, until the census has one."""
        self._overdue = 0.0
        """Seconds by which a count from a long round gets older than usual while it is shown."""

    def members(self) -> Members | None:
        members = None if self.no_count else self._newcomers or self.census.members()
        if members and self._overdue:
            changes = 2 * self.census.lifetimes.hazard * members.estimate * self._overdue
            members = members.adding(changes)
        return members and self.silence.widen(members)

    @property
    def delivery(self) -> float | None:
        """What was measured before a total silence holds for neither of its readings."""
        return None if self.silence.total else self.census.delivery.measured

    def attendance(self) -> Attendance | None:
        """None while the roster is off."""
        if self.roster and self.no_count:
            when = "yet" if self.no_count is NoCount.STARTING else "at present"
            return Attendance([], {}, None, f"there is no count {when}: {self.no_count.reason}")
        return self.roster.read() if self.roster else None

    def observe(self, ended: Round, sample: Sample, now: float) -> bool:
        """Take in a round. Returns whether it stands."""
        self._newcomers = None
        # It is late by its own round, and is shown until the next has ended.
        self._overdue = 2 * max(0.0, ended.length - self._settings.interval)
        if stands := self.census.observe(sample):
            self._take_news(ended, sample)
        if self.roster:
            self.roster.round_ended(sample.answers.slice.probability if stands else None, now)
        self.observed_at = now
        return stands

    def close(self) -> None:
        """Give back the room that all groups share."""
        self.cut_off.close()
        if self.roster:
            self.roster.close()

    def withhold(self, cause: NoCount, now: float) -> None:
        """Show no count until the next observation, and say why."""
        self.no_count = cause
        self._log.warn(cause, now, "group %s has no count: %s", self._group, cause)

    def start_afresh(self) -> None:
        """The last rounds missed most of their ACKs, so what was learned from them is wrong."""
        self.census, self._newcomers = self._new_census(), None
        if self.roster:
            self.roster.census = self.census

    def end_silence(self, sample: Sample, now: float) -> Members | None:
        """An ACK has ended a total silence. Returns the count, if this round alone gives one."""
        self.start_afresh()
        self._newcomers, self.no_count = count_newcomers(sample), NoCount.STARTING
        if self._newcomers:
            self.no_count, self.observed_at = None, now
        return self._newcomers

    def _new_census(self) -> Census:
        return Census(ESTIMATORS[self._settings.estimator].make(self._settings))

    def _take_news(self, ended: Round, sample: Sample) -> None:
        asked = sample.answers.slice

        def unheard() -> set[int]:
            roll = self.census.roll()
            heard = ((sample.answers.offsets + asked.cursor) % RING).tolist()
            return (
                set(roll.phases[roll.beliefs >= 0.5].tolist()).difference(heard) if roll else set()
            )

        if asked.width == RING:
            self.reception.observe_whole(ended.news, unheard)
        else:
            self.reception.observe_part(asked.probability, sample.labels, ended.news.values())
