"""The published layouts of monitor files: how each is known, and where it keeps what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.monitors.columns import described
from downscaler.inputs.monitors.selection import Where, with_selection
from downscaler.inputs.monitors.sites import SiteList
from downscaler.inputs.monitors.source import MonitorFormat
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.headers import plain
from downscaler.inputs.text.roles import Columns, find_columns
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.text.sources import REQUIRED_ROLES, Layout
from downscaler.inputs.text.table import Table

# Patterns for names without case or punctuation, which is all that R and Excel leave alone.
_AQS = {
    "state": "statecode",
    "county": "countycode",
    "number": "sitenum(ber)?",
    "parameter": "parametercode",
    "poc": "poc",
    "latitude": "latitude",
    "longitude": "longitude",
    "date": "datelocal",
}
_NEEDED: dict[MonitorFormat, dict[str, str]] = {
    "aqs_daily": {
        **_AQS,
        "duration": "sampleduration",
        "value": "arithmeticmean",
        "maximum": "x?1stmaxvalue|firstmaxvalue",
    },
    "aqs_hourly": {**_AQS, "time": "timelocal", "value": "samplemeasurement"},
    "airdata": {
        "date": "date",
        "id": "(aqs)?siteid",
        "poc": "poc",
        "value": "daily(max|mean).*concentration",
        "latitude": "sitelatitude",
        "longitude": "sitelongitude",
    },
    "epa_downscaler": {
        "id": "site",
        "poc": "poc",
        "date": "date",
        "latitude": "lat",
        "longitude": "lon",
        "value": "conc",
    },
}
METHOD_NAMES = "(aqs)?method(code|id)"
_OPTIONAL = {
    "parameter": "aqsparametercode",
    "units": "units|unitsofmeasure",
    "standard": "pollutantstandard",
    "event": "eventtype",
    "complete": "observationpercent|percentcomplete",
    "source": "source",
    "qualifier": "qualifiers?",
    "duration": "sampleduration",
    "method": METHOD_NAMES,
}
_AIRNOW_WIDTH, _OLD_AIRNOW_WIDTH = 13, 8
_AIRNOW = {
    "date": 0,
    "id": 1,
    "parameter": 3,
    "units": 4,
    "value": 5,
    "latitude": 10,
    "longitude": 11,
}
PUBLISHED_DATES = {
    "airdata": (r"\d\d/\d\d/\d{4}", "%m/%d/%Y"),
    "airnow": (r"\d\d/\d\d/\d\d", "%m/%d/%y"),
}


def recognise(head: Head) -> MonitorFormat | None:
    """The layout of a file, if it is a known one."""
    names: tuple[MonitorFormat, ...] = (*_NEEDED, "airnow")
    return next((name for name in names if _locate(head, name)), None)


@dataclass(frozen=True)
class FormatTable(Table):
    """A table in a known layout. Roles in `layout.columns` add to the layout's, or replace them."""

    format: MonitorFormat = field(kw_only=True)
    where: Where | None = None
    sites: SiteList | None = None

    def columns(self, head: Head) -> Columns:
        columns = self._published_columns(head)
        if "latitude" not in columns.positions and not self.sites:
            raise InputError(
                f"{head.path} is AirNow's older daily file, with {_OLD_AIRNOW_WIDTH} fields and no "
                f"coordinates. Use its daily_data_v2.dat, which has {_AIRNOW_WIDTH}, or set "
                "stations.sites to a table of each site's id, latitude and longitude."
            )
        columns = with_selection(head, columns, self.where or {}, self.key, watch=False)
        return described(head, columns)

    def _published_columns(self, head: Head) -> Columns:
        columns = _locate(head, self.format)
        if columns is None:
            raise InputError(
                f"{head.path} is not in the {self.format} layout: {_lack(head, self.format)}. "
                f"Give {self.key}.path files of one layout, and check {self.key}.format."
            )
        if not self.layout.declared:
            return columns
        required = [role for role in REQUIRED_ROLES if role in columns.positions]
        roles: dict[str, int | str] = {role: columns.positions[role] + 1 for role in required}
        layout = Layout(columns=roles | self.layout.declared)
        declared = find_columns(head, layout, required, self.key)
        return columns.placing(declared.positions)

    def date_pattern(self, roles: Sequence[str] = ("date",)) -> str:
        """Dates spelt as the publisher spells them are in its order; others are detected."""
        if self.layout.date_format is None and self.format in PUBLISHED_DATES:
            return month_first(self, PUBLISHED_DATES[self.format]) or super().date_pattern(roles)
        return super().date_pattern(roles)


def month_first(table: Table, *spellings: tuple[str, str]) -> str | None:
    """The pattern of the spelling that all of a table's dates have, if there is one."""
    texts = {text for batch in table.batches() for text in batch.distinct("date")[0]}
    for spelt, pattern in spellings:
        if all(re.fullmatch(spelt, text) and int(text[:2]) <= 12 for text in texts):
            return pattern
    return None


def codes(batch: Batch, role: str) -> np.ndarray:
    """A column of codes, without the `.0` that a data frame may add; empty if it is absent."""
    if role not in batch.fields:
        return np.full(len(batch), "", dtype=object)
    return batch.mapped(role, lambda text: re.sub(r"(?<=\d)[.,]0$", "", text), object)


def site_ids(batch: Batch, layout: MonitorFormat) -> np.ndarray:
    """Each row's site, with the zeros that a spreadsheet dropped from an AQS id put back."""
    if "site" in batch.fields:
        return batch.labels("site")
    if layout in ("aqs_daily", "aqs_hourly"):
        parts = zip(*(codes(batch, role) for role in ("state", "county", "number")), strict=True)
        ids = [f"{state:0>2}{county:0>3}{number:0>4}" for state, county, number in parts]
    elif layout == "epa_downscaler":
        given = batch.labels("id")
        ids = [site.zfill(9) if re.fullmatch(r"\d{8}", site) else site for site in given]
    else:
        ids = [site.replace("-", "").zfill(9) for site in codes(batch, "id")]
    return np.array(ids, dtype=object)


def _locate(head: Head, layout: MonitorFormat) -> Columns | None:
    if layout == "airnow":
        row = head.rows[0] if head.rows else []
        wide = len(row) in (_AIRNOW_WIDTH, _OLD_AIRNOW_WIDTH) and not head.header
        positions = {role: at for role, at in _AIRNOW.items() if at < len(row)}
        fits = wide and re.fullmatch(r"\w[\w.]*-\d+hr", row[3].casefold())
        return Columns(len(row), positions) if fits else None
    for names in head.header.values():
        needed = _positions(names, _NEEDED[layout])
        if len(needed) == len(_NEEDED[layout]):
            return Columns(len(names), _positions(names, _OPTIONAL) | needed, names)
    return None


def _positions(names: list[str], patterns: dict[str, str]) -> dict[str, int]:
    matches = {
        role: [at for at, name in enumerate(names) if re.fullmatch(pattern, plain(name))]
        for role, pattern in patterns.items()
    }
    return {role: places[0] for role, places in matches.items() if len(places) == 1}


def _lack(head: Head, layout: MonitorFormat) -> str:
    if layout == "airnow":
        return f"that has no header and {_AIRNOW_WIDTH} fields, with the coordinates among them"
    positions = _positions(head.header.get(head.header_lines, []), _NEEDED[layout])
    lacking = (role for role in _NEEDED[layout] if role not in positions)
    return "no single column holds the " + ", ".join(lacking)
