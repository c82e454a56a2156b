"""What the user may tell us about a trace."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Columns:
    """Which columns to read, and how. Whatever is None is worked out from the file.

    A column is given by its name, by its number from 1, or as `date+time` for two.
    """

    time: str | None = None
    count: str | None = None
    join: str | None = None
    leave: str | None = None
    where: str | None = None  # COLUMN=VALUE
    time_unit: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    stay: str | None = None  # the column of durations
    stay_unit: str | None = None
    event: str | None = None
    member: str | None = None
    join_event: str | None = None  # WORD,WORD
    leave_event: str | None = None

    def by_role(self) -> dict[str, str]:
        """The columns that were given."""
        given = {"join": self.join, "leave": self.leave, "duration": self.stay, "time": self.time}
        given |= {"count": self.count, "event": self.event, "member": self.member}
        return {role: wanted for role, wanted in given.items() if wanted}
