"""What the words in a log's event column mean."""

import re
from enum import IntEnum

from headcount.lab.traces.names import words
from headcount.lab.traces.text import plain


class Event(IntEnum):
    UNKNOWN = 0
    JOIN = 1
    LEAVE = 2


# Only these may stand beside the verb, so that "join failed" and "ad_start" stay unknown.
_BESIDE = (
    "(?:igmp|mld|v[123]|multicast|group|channel|stream|session|playback|view|viewing|watching|"
    "member|membership|user|viewer|client|host|stb|device|participant|receiver|player|peer|"
    "event|has|the){0,3}"
)
_VERBS = {
    Event.JOIN: "join(s|ed|ing)?|rejoin(ed)?|start(ed)?|begin|(re)?connect(ed)?|arriv(e|ed|al)|"
    "enter(ed)?|entry|(log(ged)?|sign(ed)?)[io]n|(check(ed)?|tuned?)in|subscribed?|open(ed)?|"
    "play(ing)?|add(ed)?|attach(ed)?|in|on|up|online|beitritt|beigetreten",
    Event.LEAVE: "leaves?|leaving|left|end(ed)?|stop(ped)?|finish(ed)?|disconnect(ed)?|"
    "depart(ed|ure)?|exit(ed)?|quit|part(ed)?|(log(ged)?|sign(ed)?)(out|off)|(check(ed)?|tuned?)out|"
    "unsubscribed?|closed?|removed?|detach(ed)?|timed?out|expired?|out|off|down|offline|"
    "austritt|verlassen",
}
_PHRASES = {event: re.compile(f"{_BESIDE}({verbs}){_BESIDE}") for event, verbs in _VERBS.items()}
_SIGNS = {"+": Event.JOIN, "+1": Event.JOIN, "-": Event.LEAVE, "-1": Event.LEAVE}


def usual_meaning(cell: str) -> Event:
    """Codes such as 0 and 1 are unknown, because either may be the join."""
    bare = "".join(words(cell))
    found = (event for event, phrase in _PHRASES.items() if phrase.fullmatch(bare))
    return _SIGNS.get(cell) or next(found, Event.UNKNOWN)


def meanings(cells: set[str], joins: str | None, leaves: str | None) -> dict[str, Event]:
    """What each lower-case cell means. A list that the user gives replaces the usual words."""
    given = {event: text for event, text in ((Event.JOIN, joins), (Event.LEAVE, leaves)) if text}
    usual = {cell: usual_meaning(cell) for cell in cells}
    if cells == {"1", "-1"}:
        usual["1"] = Event.JOIN
    found = {cell: Event.UNKNOWN if event in given else event for cell, event in usual.items()}
    for event, text in given.items():
        found |= dict.fromkeys(cells & listed(text), event)
    return found


def listed(text: str | None) -> set[str]:
    return {word.strip() for word in plain(text or "").lower().split(",")} - {""}
