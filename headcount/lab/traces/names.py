"""The usual names of a trace's columns, in any case and with any punctuation."""

import re

_SERIES = "series|metric|group|channel|stream|instance"
_UNITS = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "us|μs|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "m": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_WHEN = (
    "t|ts|time|stamp|date|epoch|unix|elapsed|offset|when|zeit|zeitstempel|uhrzeit|datum|tid|tijd|"
    "heure|temps|fecha|hora|tiempo|seconds?|secs?|minutes?|hours?|ms"
)
_ABOUT_TIME = "|".join(
    [_WHEN, *_UNITS.values(), "at|on|of|in|utc|gmt|local|iso|session|sampled?|recorded|created"]
)
_JOIN = (
    "join(ed)?|start(ed)?|begin|began|connect(ed|ion)?|arriv(al|ed?)|enter(ed)?|entry|log(ged)?[io]n|"
    "firstseen|from|in|checkin|tunein|subscribed?|open(ed)?|beginn"
)
_LEAVE = (
    "leave|left|end(ed)?|stop(ped)?|finish(ed)?|disconnect(ed|ion)?|depart(ure|ed)?|exit(ed)?|quit|"
    "log(ged)?(out|off)|lastseen|to|until|out|checkout|tuneout|unsubscribed?|closed?|ende"
)
_PEOPLE = (
    "(member|receiver|viewer|listener|subscriber|user|client|player|participant|attendee|watcher|"
    "host|session|connection)s|(member|receiver|viewer|listener|subscriber|user|client|player)count|"
    "audience|membership|headcount|population|people|groupsize|ccu|ccv|zuschauer|teilnehmer"
)
_AMOUNT = "count|n|num|number|size|value|total|concurrent|online|active|connected|anzahl"
_ABOUT_COUNT = f"{_AMOUNT}|of|no|nb|current|live|sum|headcount"
_LENGTH = (
    "duration|dur|length|stay|lifetime|dwell|watched|(watch|view|viewing|play)time|dauer|durée"
)
_ABOUT_LENGTH = "|".join(
    [*_UNITS.values(), "m|mm|ss|hh|in|of|time|total|session|stay|visit|watch|view|viewing|play"]
)
_ABOUT_NAME = "id|uuid|guid|name|no|nr|num|number|key|addr|address|ip|mac|serial|src|remote"
# From the name that tells one stay from another best. A user may have several devices.
_MEMBERS = (
    "session|connection",
    "stb|settop(box)?|box|device|mac|serial|receiver|client|host|player|terminal|cpe|gerät",
    "user|member|viewer|listener|subscriber|customer|account|participant|attendee|peer|node|"
    "server|who|benutzer",
    "ip",
)
_CHANNEL = _SERIES + "|ch|chan|feed|service|program(me)?|topic|kanal"


def _phrase(core: str, padding: str) -> re.Pattern[str]:
    return re.compile(f"({padding}){{0,3}}({core})({padding}){{0,3}}")


# For each role, patterns from the most telling to the least.
ROLES = {
    "time": [_phrase("t|ts|time|stamp|date|epoch", _ABOUT_TIME), _phrase(_WHEN, _ABOUT_TIME)],
    "count": [_phrase(_PEOPLE, _ABOUT_COUNT), _phrase(_AMOUNT, _ABOUT_COUNT)],
    "join": [_phrase(_JOIN, _ABOUT_TIME)],
    "leave": [_phrase(_LEAVE, _ABOUT_TIME)],
    "duration": [_phrase(_LENGTH, _ABOUT_LENGTH)],
    "event": [_phrase("event|action|activity|op|operation|ereignis|aktion", "type|name|kind|igmp")],
    "state": [_phrase("state|status|type|kind|message|msg|change|direction", "new|igmp")],
    "member": [_phrase(names, _ABOUT_NAME) for names in _MEMBERS],
    "channel": [_phrase(_CHANNEL, f"{_ABOUT_NAME}|multicast|mcast|tv")],
    "event time": [_phrase(_WHEN, f"{_ABOUT_TIME}|event|log|logged|received|occurred|action")],
}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def named_for(role: str, names: list[str]) -> list[int]:
    """The columns whose names suit the role best."""
    # Units, time zones and Prometheus labels come in brackets.
    bare = ["".join(words(re.sub(r"(?<=\w)\s*[(\[{].*", "", name))) for name in names]
    if role != "state":
        # "status" would pass for a time, as s + t + at + us.
        bare = ["" if name == "status" else name for name in bare]
    for pattern in ROLES[role]:
        if found := [i for i, name in enumerate(bare) if pattern.fullmatch(name)]:
            return found
    return []


def unit_in(name: str) -> str | None:
    """The unit of time that a name such as `t_ms` or `Time (min)` states."""
    parts = " ".join(words(name)).replace("of day", "").split()
    stated = (unit for word in parts for unit in _UNITS if re.fullmatch(_UNITS[unit], word))
    return next(stated, None)


def is_identifier(name: str) -> bool:
    """Whether a column's numbers would label its rows, and so count nothing."""
    return not name or bool({"id", "index", "row", "port", "unnamed"} & set(words(name)))


def is_series(name: str) -> bool:
    return "".join(words(name)) in _SERIES.split("|")
