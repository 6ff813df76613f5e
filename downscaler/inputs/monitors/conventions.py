"""What a table's layout, headers and titles say that its time stamps mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from downscaler.inputs.text.headers import plain
from downscaler.inputs.text.roles import Columns

Stamp = Literal["start", "end"]

_ZONE = r"(?:utc|gmt)(?: ?([-+]) ?(\d\d?)(?::?([0-5]\d))?)?"
_FARTHEST_ZONE_HOURS = 14
# A title may also say when the file was made, so a zone counts only beside these words.
_ZONE_IN_TITLE = re.compile(
    rf"\b(?:all data|times|hours|stamps|time ?zone)\W+(?:(?:are|is) )?(?:in )?({_ZONE})"
    rf"|({_ZONE})\W+hour[ -](?:end|begin)"
)
_STAMP_IN_TITLE = re.compile(r"\bhours?[ -](end|begin|start)(?:n?ing|s)?\b")
_BY_TITLE = "as its title says"
_MOMENT = "(?:date|time|stamp|hour|hr|period|interval|local|lst|utc|gmt|of)*"
END_NAMES = f"{_MOMENT}(end|ending|to|until){_MOMENT}"
_START_NAMES = f"{_MOMENT}(start|begin|beginning|from){_MOMENT}"


@dataclass(frozen=True)
class Convention:
    """`clock` is that of the stamps that name no zone: `local`, `utc`, or one like `utc+01:00`.
    `stamp` is the end of its period that a stamp gives. Each comes with who says so."""

    clock: str | None = None
    stamp: Stamp | None = None
    clock_reason: str = ""
    stamp_reason: str = ""

    @property
    def ends_days(self) -> bool:
        """A title that speaks of hours may also stand over their daily means."""
        return self.stamp == "end" and self.stamp_reason != _BY_TITLE

    @classmethod
    def of(cls, reason: str, clock: str | None = None, stamp: Stamp | None = None) -> "Convention":
        return cls(clock, stamp, reason, reason)

    def __or__(self, fallback: "Convention") -> "Convention":
        clocked, stamped = self if self.clock else fallback, self if self.stamp else fallback
        return Convention(clocked.clock, stamped.stamp, clocked.clock_reason, stamped.stamp_reason)


@dataclass(frozen=True)
class Publisher:
    """A plain table that is known by its `headers`. `roles` has the usual header of each."""

    name: str
    headers: set[str]
    clock: str | None = None
    stamp: Stamp | None = None
    roles: dict[str, str] = field(default_factory=dict)


AIRNOW_HOURS = Publisher(
    "AirNow",
    {"aqsid", "validdate", "validtime"},
    "utc",
    "start",
    {"date": "validdate", "time": "validtime"},
)
OPENAQ = Publisher("OpenAQ", {"locationid", "sensorsid"}, stamp="end")
SAQGETR = Publisher("saqgetr", {"date", "dateend", "process", "summary"}, "utc", "start")
_PUBLISHERS = (
    AIRNOW_HOURS,
    OPENAQ,
    SAQGETR,
    Publisher(
        "OpenAQ",
        {"locationid", "datetimeutc", "datetimelocal"},
        stamp="end",
        roles={"date": "datetimeutc"},
    ),
    Publisher(
        "the EEA", {"samplingpoint", "start", "end"}, "utc+01:00", "start", {"date": "start"}
    ),
    Publisher("Sensor.Community", {"sensorid", "sensortype", "location", "timestamp"}, "utc"),
)


def publisher_of(names: Sequence[str]) -> Publisher | None:
    headers = set(map(plain, names))
    return next((known for known in _PUBLISHERS if known.headers <= headers), None)


def parse_clock(text: str) -> str | None:
    """`utc` or `utc+01:00`, from a spelling such as `GMT+1`; None if it names no zone."""
    if not (match := re.fullmatch(_ZONE, text.strip().casefold())):
        return None
    sign, hours, minutes = match[1], int(match[2] or 0), int(match[3] or 0)
    if hours > _FARTHEST_ZONE_HOURS:
        return None
    return f"utc{sign}{hours:02}:{minutes:02}" if hours or minutes else "utc"


def stated_convention(columns: Columns, titles: str) -> Convention:
    """By the headers of the stamps; failing that by the titles, and then by the publisher."""
    stated = Convention()
    for role in ("time", "date"):
        if role in columns.positions:
            stated |= _in_header(columns.name(role))
    zone, stamp = (words.search(titles.casefold()) for words in (_ZONE_IN_TITLE, _STAMP_IN_TITLE))
    local = "local" if "local standard time" in titles.casefold() else None
    stated |= Convention.of(
        _BY_TITLE,
        parse_clock(zone[1] or zone[5]) if zone else local,
        ("end" if stamp[1] == "end" else "start") if stamp else None,
    )
    if publisher := publisher_of(columns.names):
        reason = f"as {publisher.name} writes them"
        # A column of dates that a user has added need not be on the publisher's clock.
        original = plain(columns.name("date")) in publisher.headers
        stated |= Convention.of(reason, publisher.clock if original else None, publisher.stamp)
    return stated


def _in_header(name: str) -> Convention:
    zone, words = re.search(_ZONE, name.casefold()), re.sub(r"\d", "", plain(name))
    clock = parse_clock(zone[0]) if zone else "local" if words.endswith("lst") else None
    stamp: Stamp | None = "start" if re.fullmatch(_START_NAMES, words) else None
    return Convention.of(
        f"as the header {name} says", clock, "end" if re.fullmatch(END_NAMES, words) else stamp
    )
