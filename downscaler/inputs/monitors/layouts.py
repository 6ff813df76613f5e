"""How a source of monitors is laid out: in a published format, or as a plain table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.monitors.clock import TIME_NAMES
from downscaler.inputs.monitors.columns import Series, described
from downscaler.inputs.monitors.conventions import (
    AIRNOW_HOURS,
    OPENAQ,
    SAQGETR,
    Publisher,
    publisher_of,
)
from downscaler.inputs.monitors.durations import with_end
from downscaler.inputs.monitors.formats import (
    METHOD_NAMES,
    PUBLISHED_DATES,
    FormatTable,
    month_first,
    recognise,
)
from downscaler.inputs.monitors.rules import RULE_KEYS
from downscaler.inputs.monitors.selection import WHERE, Where, with_selection
from downscaler.inputs.monitors.sites import SiteList, site_column, site_key, with_site
from downscaler.inputs.monitors.source import MonitorFormat, StationSource
from downscaler.inputs.monitors.wide import hour_columns, site_groups, sites_above
from downscaler.inputs.text.batch import NO_NUMBER
from downscaler.inputs.text.headers import bare, plain
from downscaler.inputs.text.levels import Category, looks_numeric
from downscaler.inputs.text.roles import Columns, find_columns
from downscaler.inputs.text.sniffing import Head, sniff
from downscaler.inputs.text.sources import REQUIRED_ROLES, Layout
from downscaler.inputs.text.table import Table
from downscaler.run_log import RunLogger, only_errors

log = RunLogger(__name__)


_AIRNOW_POLLUTANTS = ("pm25", "ozone", "no2", "co", "so2", "pm10")
_OPTIONAL = {"method": METHOD_NAMES, "poc": "poc", "duration": "(sample|sampling)?duration"}


@dataclass(frozen=True)
class PlainTable(Table):
    """A row for each reading, or a column for each hour. With `sites`, it has their labels in a
    column, or a column of readings for each."""

    where: Where | None = None
    sites: SiteList | None = None
    publisher: Publisher | None = None

    def columns(self, head: Head) -> Columns:
        layout, where, sites = self._layout(head), self.where or {}, self.sites
        labelled = {"site", "value"} & set(layout.declared)
        if "site" not in labelled and any(above := sites_above(head)):
            if not sites:
                raise InputError(
                    f"{head.path} has two header lines, the first with names of sites, and no "
                    f"coordinates. Set {self.key}.sites to a table of each site's name, latitude "
                    "and longitude."
                )
            if any(site_key(label) in sites.numbers for label in above):
                return self._grouped(head, layout, above)
        if sites and not labelled and any(site_key(name) in sites.numbers for name in head.names):
            columns = self._timed(find_columns(head, layout, ["date"], self.key))
            if any(site_key(name) in sites.numbers for name in columns.names):
                columns = with_selection(head, columns, where, self.key, watch=True)
                return self._by_site(head, columns)
        hours = () if {"value", "time"} & set(layout.declared) else hour_columns(head)
        absent = {"value"} if hours else set()
        absent |= {"latitude", "longitude"} if sites else set()
        required = [role for role in self.required if role not in absent]
        columns = find_columns(head, layout, required, self.key)
        columns = self._keyed(head, columns, sites) if sites else columns
        if not hours:
            columns = with_end(head, self._timed(columns), layout.date_format)
        columns = with_selection(head, _with_details(columns), where, self.key, watch=True)
        return described(head, columns, hours)

    def date_pattern(self, roles: Sequence[str] = ("date",)) -> str:
        if self.layout.date_format is None and self.publisher is AIRNOW_HOURS:
            return month_first(self, *PUBLISHED_DATES.values()) or super().date_pattern(roles)
        return super().date_pattern(roles)

    def _layout(self, head: Head) -> Layout:
        """With the publisher's roles, where the config leaves them open."""
        if not self.publisher or isinstance(self.layout.columns, tuple):
            return self.layout
        names = {plain(name): name for name in head.names}
        usual = {role: names[name] for role, name in self.publisher.roles.items() if name in names}
        declared_date = plain(str(self.layout.declared.get("date", "")))
        if declared_date not in ("", plain(usual.get("date", ""))):
            return self.layout
        return self.layout.model_copy(update={"columns": usual | (self.layout.columns or {})})

    def _timed(self, columns: Columns) -> Columns:
        """With a column of times: by choice one on the same clock as the dates."""
        clocks = [
            at
            for at, name in enumerate(columns.names)
            if at not in columns.positions.values()
            and any(re.fullmatch(TIME_NAMES, spelt(name)) for spelt in (plain, bare))
        ]
        if not clocks or "time" in columns.positions:
            return columns
        utc = _names_utc(columns.name("date"))
        at = min(clocks, key=lambda at: _names_utc(columns.names[at]) != utc)
        return columns.placing({"time": at})

    def _by_site(self, head: Head, columns: Columns) -> Columns:
        series = tuple(
            Series({"site": name}, {"value": at})
            for at, name in enumerate(columns.names)
            if name
            and at not in columns.positions.values()
            and name not in self.extra
            and not re.fullmatch(TIME_NAMES, plain(name))
        )
        return described(head, columns, series)

    def _grouped(self, head: Head, layout: Layout, above: list[str]) -> Columns:
        where, roles = self.where or {}, layout.declared
        series, measure, units = site_groups(head, above, roles.pop("value", None), where, self.key)
        lower = replace(head, header={max(head.header): head.header[max(head.header)]})
        layout = layout.model_copy(update={"columns": roles})
        columns = self._timed(find_columns(lower, layout, ["date"], self.key))
        shared = {
            k: v for k, v in where.items() if any(WHERE + k not in s.positions for s in series)
        }
        columns = with_selection(head, columns, shared, self.key, watch=False)
        return described(head, columns, series, measure, units)

    def _keyed(self, head: Head, columns: Columns, sites: SiteList) -> Columns:
        if "site" in columns.positions:
            return columns
        if not (name := site_column(columns.names, [sites.header])):
            raise InputError(
                f"Cannot tell which column of {head.path} names the sites of {sites.files[0]}. "
                f"Set {self.key}.columns.site to its header."
            )
        return with_site(head, columns, name, self.key)


def _names_utc(header: str) -> bool:
    return re.search("utc|gmt", header.casefold()) is not None


def _with_details(columns: Columns) -> Columns:
    """With the columns that tell a measurement's listings apart."""
    patterns = dict(_OPTIONAL)
    if not any(re.fullmatch(METHOD_NAMES, bare(name)) for name in columns.names):
        patterns["method"] = "method"
    if (publisher := publisher_of(columns.names)) is SAQGETR:
        patterns["summary"] = "summary"
    elif publisher is OPENAQ:
        patterns["sensor"] = "sensorsid"
    details = {
        role: at
        for role, pattern in patterns.items()
        for at, name in enumerate(columns.names)
        if re.fullmatch(pattern, bare(name))
    }
    return replace(columns, positions=details | columns.positions)


def _with_its_pollutant(table: PlainTable, head: Head) -> PlainTable:
    """AirNow's hourly files have a column for every pollutant. One alone may have values."""
    names = [n for n in head.header[max(head.header)] if plain(n) in _AIRNOW_POLLUTANTS]
    layout = Layout(columns={"date": "ValidDate"}, **_opening(table.layout))
    dated = Table(table.files, layout, (), table.key, names)
    filled = set[str]()
    for batch in dated.batches():
        filled.update(name for name in names if not np.isnan(batch.numbers(name)).all())
        if len(filled) > 1:
            raise InputError(
                f"{table.name} has readings of {' and '.join(sorted(filled))}. "
                f"Set {table.key}.columns.value to one of those headers."
            )
    roles = table.layout.declared | ({"value": filled.pop()} if filled else {})
    return replace(table, layout=table.layout.model_copy(update={"columns": roles}))


def _opening(layout: Layout) -> dict[str, Any]:
    return {key: getattr(layout, key) for key in ("delimiter", "header_lines", "encoding", "sheet")}


def station_table(
    source: StationSource, key: str = "stations", covariates: Sequence[str] = ()
) -> PlainTable | FormatTable:
    """A `FormatTable` if its layout is declared or recognised."""
    files = source.files(key)
    head = sniff(files[0], Layout(**_opening(source)))
    recognised, sites = recognise(head), None
    if source.sites:
        site, section = source.declared.get("site"), key.replace("validation", "stations")
        sites = SiteList.read(source.sites, f"{section}.sites", head, site, covariates)
    extra = [name for name in covariates if not (sites and name in sites.values)]
    # A validation file inherits the stations' keys, though it may be laid out another way.
    inherited = key == "validation"
    name: MonitorFormat | None = None
    if source.format:
        name = recognised if inherited else source.format
    elif source.columns is None or recognised == "aqs_hourly":
        name = recognised
    elif recognised in ("aqs_daily", "airdata", "airnow"):
        log.warning(
            "%s is in the %s layout, but with %s.columns it is read as a plain table, repeated "
            "rows and all. Set stations.format: %s to apply that layout's rules.",
            *(files[0], recognised, key, recognised),
        )
    if name:
        return FormatTable(
            files, source, REQUIRED_ROLES, key, extra, format=name, where=source.where, sites=sites
        )
    rules = [rule for rule in RULE_KEYS if getattr(source, rule) is not None]
    if rules and not inherited:
        raise InputError(
            f"{key}.{rules[0]} is a rule for a known layout, and {files[0]} is read as a plain "
            f"table. Remove the key, or set {key}.format."
        )
    publisher = next(filter(None, map(publisher_of, head.header.values())), None)
    table = PlainTable(files, source, REQUIRED_ROLES, key, extra, source.where, sites, publisher)
    if publisher is AIRNOW_HOURS and "value" not in source.declared:
        return _with_its_pollutant(table, head)
    return table


def text_columns(source: StationSource, names: Sequence[str]) -> list[str]:
    """Those of the stations' columns that hold words, and no number on any row.

    A column is followed only as far as its first number, so numbers cost one batch of rows.
    """
    if not names:
        return []
    worded, numeric = set[str](), set[str]()

    def note(name: str, texts: Sequence[str]) -> None:
        if any(map(looks_numeric, texts)):
            numeric.add(name)
        elif any(text.lower() not in NO_NUMBER for text in texts):
            worded.add(name)

    with only_errors():  # reading the table in earnest gives its warnings
        table = station_table(source, covariates=[Category(name) for name in names])
        listed = table.sites.values if table.sites else {}
        for name in listed.keys() & set(names):
            note(name, listed[name].tolist())
        for batch in table.batches():
            for name in set(table.extra) - numeric:
                note(name, batch.distinct(name)[0])
            if numeric.issuperset(table.extra):
                break
    return [name for name in names if name in worded - numeric]
