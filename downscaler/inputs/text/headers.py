"""Telling a table's header from the titles above it and the data below."""

import re
from collections import Counter
from collections.abc import Sequence

from downscaler.inputs.units import parse_units

_DEGREES = "(dd|deg|degrees?|decimaldegrees)?(n|e|north|east)?"
NAMES = {
    "date": "date|day|datelocal|datetime|timestamp",
    "latitude": f"(site)?lat(itude)?{_DEGREES}|intptlat",
    "longitude": f"(site)?(lon|long|lng|longitude){_DEGREES}|intptlong",
}
"""The usual header names of a role, as patterns for `plain` names."""

_ASIDE = re.compile(
    rf"{_DEGREES}|wgs84|nad83|(utc|gmt)\d*|lst|local(standard)?(time)?|[ymdhs]{{6,}}"
)
_NUMBER_OR_DATE = re.compile(r"[-+\N{MINUS SIGN}]?\.?\d[-+\d.,/eE]*")


def plain(name: str) -> str:
    """A header name without case or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def bare(name: str) -> str:
    """A `plain` name without its translation after `//`, or a unit or a clock at its end."""
    name = name.partition("//")[0].strip()
    if match := re.fullmatch(r"(.+?)[(\[](.*)[)\]]", name):
        name = match[1] if parse_units(match[2]) or _ASIDE.fullmatch(plain(match[2])) else name
    return re.sub("(?<=.)(utc|gmt|lst)$", "", plain(name))


def looks_like_data(field: str) -> bool:
    """Whether a field is a number or a date, and so not a column's name."""
    return _NUMBER_OR_DATE.fullmatch(field) is not None


def usual_width(rows: Sequence[list[str]]) -> int:
    """The commonest number of fields; on a tie, that of the earlier rows."""
    return Counter(map(len, rows)).most_common(1)[0][0]


def header_end(rows: dict[int, list[str]], declared: Sequence[str]) -> int:
    """The number of the last line above the data. `declared` has names that the header holds."""
    lines = list(rows)
    width = usual_width([rows[at] for at in reversed(lines)])
    wide = [at for at in lines if len(rows[at]) >= width - 1]
    named = [at for at in wide if _names_columns(rows[at], declared)]
    if named:
        # A title may mention the columns too, so the likeliest line wins.
        end = min(named, key=lambda at: (_numbers(rows[at]) > 0, len(rows[at]) != width))
    else:
        # A table with a column for each site may have numbers for names.
        dated = (at for at in wide if re.fullmatch(NAMES["date"], bare(rows[at][0])))
        end = _unfamiliar_header(rows, width) or next(dated, 0)
        if not end:
            return lines[0] if declared or not _numbers(rows[lines[0]]) else 0
    below = next((at for at in lines if at > end), None)
    return below if below and _is_units(rows[below]) else end


def _numbers(row: list[str]) -> int:
    return sum(map(looks_like_data, row))


def _names_columns(row: list[str], declared: Sequence[str]) -> bool:
    if len(declared) > 1:
        return {name.strip().casefold() for name in declared} <= set(map(str.casefold, row))
    return all(
        any(re.fullmatch(NAMES[role], bare(name)) for name in row)
        for role in ("latitude", "longitude")
    )


def _unfamiliar_header(rows: dict[int, list[str]], width: int) -> int:
    """The first full line of words, if nothing like a row of data stands above it; else 0."""
    for at, row in rows.items():
        if len(row) >= width - 1 and _numbers(row) > 1:
            break
        if len(row) == width and all(row[1:]) and not _numbers(row):
            return at
    return 0


def _is_units(row: list[str]) -> bool:
    """Only a line that names a unit is passed over: a spoilt row of data must be refused."""
    degrees = re.compile(r"[(\[]?(°|deg|(decimal )?degrees?)[ _]?(n|e|north|east)?[)\]]?")
    has_unit = any(parse_units(field) or degrees.fullmatch(field.casefold()) for field in row)
    return has_unit and not _numbers(row)
