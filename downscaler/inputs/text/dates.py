"""Spellings of dates."""

import datetime
import re
from functools import lru_cache

SPELLINGS = {
    "12/31/2010": "%m/%d/%Y",
    "12/31/10": "%m/%d/%y",
    "31-12-2010": "%d-%m-%Y",
    "2010-12-31": "%Y-%m-%d",
    "31/12/2010": "%d/%m/%Y",
}
"""The manual's five spellings of 31 December 2010."""

# Every order that a spelling can be mistaken for is here, so that detection sees the doubt.
CANDIDATES = (
    *SPELLINGS.values(),
    "%m-%d-%Y",
    "%d/%m/%y",
    "%y/%m/%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%Y%m%d%H",
    "%Y%m%d%H%M",
    "%Y-%m-%d %H",
    "%d.%m.%Y",
    "%m.%d.%Y",
    "%Y.%m.%d",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d%b%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%s",
)

_TIME = re.compile(
    r"(?:T| +)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?$"
)

YEAR, UNIX = "%Y", "%s"
_EXAMPLE = datetime.date(2010, 12, 31)
# strptime takes fields of one digit, and would read the year-and-day 2016115 as 5 November.
_DIGITS = {"%Y%m%d": ".{8}", "%Y%m%d%H": r"(19|20)\d{7,8}", "%Y%m%d%H%M": r"(19|20)\d{10}"}


def date_pattern(date_format: str) -> str:
    """The strftime pattern that `date_format` stands for; ValueError if there is none."""
    pattern = SPELLINGS.get(date_format, date_format)
    moment = datetime.datetime.combine(_EXAMPLE, datetime.time(), datetime.UTC)
    if pattern != UNIX and parse_date(moment.strftime(pattern), pattern) != _EXAMPLE:
        raise ValueError(
            f"{date_format!r} is not a date format. Write 31 December 2010 as the file would "
            f"({', '.join(SPELLINGS)}), or give a strftime pattern with a year, month and day"
        )
    return pattern


def spelling(pattern: str) -> str:
    """What a user would write as `date_format` to get `pattern`."""
    return next((text for text, known in SPELLINGS.items() if known == pattern), f'"{pattern}"')


def time_of_day(text: str, pattern: str = "") -> str:
    """The time that follows a date, or that `pattern` finds in it; empty if there is none."""
    if match := _TIME.search(text):
        return match[0]
    if not re.search("%[HI]", pattern):
        return ""
    if moment := _moment(text, pattern):
        return f"{moment:%H:%M:%S%z}"
    moment = _moment(text, pattern.replace("%H", "24"))
    return f"24:{moment:%M:%S%z}" if moment else ""


def serial_hint(text: str) -> str:
    """A sentence for a date that a spreadsheet saved as its count of days; else empty."""
    if re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text):
        return " If it is a spreadsheet's day number, format the column as dates and save again."
    return ""


def unix_seconds(text: str) -> int | None:
    """From seconds or milliseconds since 1970. Ten digits from 19 would be a year to an hour."""
    match = re.fullmatch(r"([3-9]\d{8}|1[0-8]\d{8})(?:\d{3})?(?:[.,]\d+)?", text)
    return int(match[1]) if match else None


@lru_cache(maxsize=65_536)
def parse_date(text: str, pattern: str) -> datetime.date | None:
    """The date that `text` spells under `pattern`, or None. A time after it is ignored,
    even the hour 24."""
    if pattern == UNIX:
        seconds = unix_seconds(text)
        return datetime.date(1970, 1, 1) + datetime.timedelta(seconds=seconds) if seconds else None
    if ":" not in pattern and not re.search("%[HIXc]", pattern):
        text = text.removesuffix(time_of_day(text))
    if pattern in _DIGITS and not re.fullmatch(_DIGITS[pattern], text):
        return None
    moment = _moment(text, pattern)
    if moment is None and "%H" in pattern:
        moment = _moment(text, pattern.replace("%H", "24"))
    return moment.date() if moment else None


def _moment(text: str, pattern: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(text, pattern)
    except (ValueError, re.error):  # The second is for a directive given twice.
        return None
