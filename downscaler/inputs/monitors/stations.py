"""Monitors' observations from tables."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.monitors.clock import Clock, survey
from downscaler.inputs.monitors.columns import columns_of, lengthened
from downscaler.inputs.monitors.conventions import Convention
from downscaler.inputs.monitors.durations import is_day, one_duration, spans_of
from downscaler.inputs.monitors.formats import FormatTable, codes
from downscaler.inputs.monitors.hours import EVENT, IMPOSSIBLE_OZONE_PPB, Arrays, HourlyDays
from downscaler.inputs.monitors.layouts import PlainTable, station_table
from downscaler.inputs.monitors.rules import MonitorRows
from downscaler.inputs.monitors.selection import Selection
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.twins import Twins
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.levels import Category
from downscaler.inputs.text.sniffing import sniff
from downscaler.inputs.text.sources import LABEL_ROLES
from downscaler.inputs.units import (
    FILL_VALUE,
    Daily,
    Pollutant,
    UnitName,
    parse_pollutant,
    parse_units,
    units_in_name,
)
from downscaler.run_log import RunLogger

if TYPE_CHECKING:
    import pandas as pd

log = RunLogger(__name__)

MISSING_CODE = -9.0
"""From here down a value is a code for missing (-9, -99, -999), not an instrument's noise."""

_IDENTITY = ("latitude", "longitude", *LABEL_ROLES, "state", "county", "number")
_DAILY: dict[Pollutant | None, Daily] = {"ozone": "max_8_hour", "pm25": "mean_24_hour"}
_OF_SAMPLES = ("mean_24_hour", None)  # a 24-hour sample can't stand for a day's maximum
_SAQGETR_HOURS = "1"  # its running means have the stamps of hours, and another summary code
_ASSUMED = "assumed: if not, set"


@dataclass(frozen=True, eq=False)
class Stations:
    """The usable observations in file order, and a count of the rest by reason.

    `table` has date, latitude, longitude, value, file and line, and also site, fold, species and
    model where those roles are declared; a known format fills in site. Its rows and the dropped
    ones add up to `rows_read`.
    """

    table: "pd.DataFrame"
    dropped: Counter[str]
    files: list[Path]
    rows_read: int
    units: UnitName | None = None  # as the file states them
    pollutant: Pollutant | None = None
    name: str | None = None  # of what was measured, as the file gives it
    units_in_rows: bool = False  # and not in the header
    clock: str | None = None  # how the stamps were read, if their times decided the dates

    def without(self, unwanted: "np.ndarray | pd.Series", reason: str) -> "Stations":
        """Less the rows marked `unwanted`, which are counted under `reason`."""
        dropped = self.dropped + Counter({reason: int(unwanted.sum())})
        return replace(self, table=self.table[~unwanted], dropped=dropped)


def covariates_in(table: "pd.DataFrame") -> dict[str, np.ndarray]:
    """Rows of `Stations.table` keep each covariate as a column `covariate NAME`: numbers, or for a
    category the names of its levels."""
    kinds = zip(table.columns.tolist(), table.dtypes.tolist(), strict=True)
    is_number = {name: kind == np.float64 for name, kind in kinds if name.startswith("covariate ")}
    # Taken together, since pandas is slow to give hundreds of columns one by one on every day.
    numeric = [name for name in is_number if is_number[name]]
    numbers = dict(zip(numeric, table[numeric].to_numpy().T.copy(), strict=True)) if numeric else {}
    columns = numbers | {name: table[name].to_numpy() for name in is_number if name not in numbers}
    return {name.removeprefix("covariate "): columns[name] for name in is_number}


def read_stations(
    source: StationSource, key: str = "stations", covariates: Sequence[str] = ()
) -> Stations:
    """Read every observation. `key` is the config section that messages name."""
    table = station_table(source, key, covariates)
    stations = _Reading(table, source, covariates).stations()
    if source.keep_negative and stations.pollutant == "ozone":
        raise InputError(
            f"stations.keep_negative is for PM2.5, and {table.name} has ozone. Remove it."
        )
    return stations


class _Reading:
    """One pass over a table. `rules` are those of its published layout, if it has one."""

    def __init__(
        self, table: PlainTable | FormatTable, source: StationSource, covariates: Sequence[str]
    ) -> None:
        self.table, self.source, self.covariates = table, source, covariates
        self.rules = MonitorRows(table, source) if isinstance(table, FormatTable) else None
        self.dropped: Counter[str] = self.rules.dropped if self.rules else Counter()
        self.selection = Selection(source.where or {}, table.key, self.dropped)
        self.rows_read, self.headers, self.units = 0, set[str](), set[UnitName | None]()
        self.clock = self._clock()
        if source.daily and not self.clock.hourly and table.key != "validation":
            raise InputError(f"{table.key}.daily: {table.name} is not hourly. Remove this key.")
        self.twins = Twins(self._with_methods(), self._times)

    def _clock(self) -> Clock:
        source, pattern = self.source, self.table.date_pattern()
        if self.rules:
            published = Convention.of("as AQS writes them", "local", "start")
            return Clock(pattern, self.rules.hourly, Convention(), published)
        hourly, numbered = False, Convention()
        if not source.yearly:
            hourly, numbered = survey(self._placed(Counter()), pattern)
        key = self.table.key.replace("validation", "stations")
        # Daily values to validate with are not dated by the stations' hours.
        stamp = source.stamp if hourly or key == self.table.key else None
        given = Convention(source.clock, stamp, f"by {key}.clock", f"by {key}.stamp")
        assumed = Convention("local", "start", f"{_ASSUMED} {key}.clock", f"{_ASSUMED} {key}.stamp")
        return Clock(pattern, hourly, given | numbered, assumed)

    def _placed(self, unknown: Counter[str]) -> Iterator[Batch]:
        """A row for each reading, with its coordinates."""
        sites = self.table.sites
        for whole in self.table.batches():
            for batch in lengthened(whole):
                if len(batch := sites.join(batch, unknown) if sites else batch):
                    yield batch

    def _with_methods(self) -> Iterator[Batch]:
        """The chosen rows, unless the table can't hold a T640's."""
        table = self.table
        if self.rules and self.rules.pollutant == "ozone":
            return
        if any("method" in table.columns(sniff(f, table.layout)).positions for f in table.files):
            # AirData may give an instrument's method on its rows of one duration alone.
            where = {k: v for k, v in self.selection.where.items() if "duration" not in k.lower()}
            selection = Selection(where, table.key, Counter())
            yield from map(selection.keep, self._placed(Counter()))

    def _times(self, batch: Batch) -> np.ndarray:
        return self.clock.hours(batch) if self.clock.hourly else self.clock.days(batch).astype(int)

    def _wanted(self) -> Iterator[Batch]:
        unknown: Counter[str] = Counter()
        for batch in self._placed(unknown):
            batch.warn_if_cut()
            self.rows_read += len(batch)
            batch.dates(self.clock.pattern, several_times=True)  # refused if spoilt, not dropped
            self.headers |= {columns_of(batch).measure} - {""}
            self.units.add(columns_of(batch).units)
            batch = self.selection.keep(batch)
            batch = self.rules.wanted(batch) if self.rules else batch
            yield batch.without(self.twins.superseded(batch), self.dropped, "uncorrected_twin")
        self.selection.check_some_match(self.table.name, self.rows_read)
        if self.rules:
            self.rules.warn_of_unmarked_events()
        if self.table.sites:
            self.table.sites.report(unknown, self.table, self.rows_read > 0)
            self.dropped["missing_coordinates"] += unknown.total()
            self.rows_read += unknown.total()

    def stations(self) -> Stations:
        table, parts, hours = self.table, [], None
        for batch in self._wanted():
            if not self.clock.hourly:
                parts.append(self._daily_values(batch))
                continue
            batch, samples = self._by_duration(batch)
            if len(samples):
                parts.append(self._daily_values(samples))
            readings, kept = self._observations(batch, hourly=True)
            if len(kept):
                kept = self.twins.reunited(kept) if self.rules else kept
                hours = self._add_hours(hours, kept, readings)
        parameter, row_units = self.selection.settle(
            table.name, "species" in self.source.declared, self.clock.hourly
        )
        units, pollutant = self._named(parameter)
        daily = self.source.daily or _DAILY.get(pollutant)
        if self.clock.hourly and daily not in _OF_SAMPLES:
            self.dropped["other_duration"] += sum(len(daily_rows["value"]) for daily_rows in parts)
            parts = []
        if hours:
            parts.append(self._days(hours, daily, pollutant, self.source.units or units, parts))
        frame = one_duration(self._frame(parts), self.dropped, table, bool(self.rules))
        if self.rules:
            units, pollutant = self.rules.quantity(frame)
            frame = self.rules.one_each(frame)
        else:
            if len(row_units) > 1:  # ppm and ppb
                frame.loc[frame["units"] == "ppm", "value"] = (1000 * frame["value"]).round(9)
            frame = frame.drop(columns="units")
        in_rows = parse_units(min(row_units, default=""))
        in_header = any(map(units_in_name, self.headers))
        files = table.files + (table.sites.files if table.sites else [])
        name = pollutant or parameter or min(self.headers, default=None)
        counts = +self.dropped, files, self.rows_read
        return Stations(
            frame,
            *counts,
            in_rows or units,
            pollutant,
            name,
            not self.rules and not in_header and bool(in_rows or units),
            self._report_clock(daily if hours else None),
        )

    def _report_clock(self, daily: Daily | None) -> str | None:
        if not self.clock.account:
            return None
        how = f"hours become days by {daily}" if daily else "24-hour values are given dates"
        account = f"{how} in each site's local standard time; {self.clock.account}"
        guessed = self.clock.assumed.clock_reason in account and not self.rules
        log.log(logging.WARNING if guessed else logging.INFO, "%s: %s", self.table.key, account)
        return account

    def _named(self, parameter: str | None) -> tuple[UnitName | None, Pollutant | None]:
        """What the headers say, or else a column of parameters."""
        if self.rules:
            return None, self.rules.pollutant
        table, names = self.table, self.headers
        units, pollutants = set(map(units_in_name, names)), set(map(parse_pollutant, names))
        units = units if units - {None} else self.units
        if len(units - {None}) > 1 or len(pollutants - {None}) > 1:
            raise InputError(
                f"{table.name}: the files hold different quantities ({', '.join(sorted(names))}). "
                f"Give {table.key}.path files of one pollutant, in one unit."
            )
        pollutant = next(filter(None, pollutants), None) or parse_pollutant(parameter or "")
        return next(iter(units)) if len(units) == 1 else None, pollutant

    def _by_duration(self, batch: Batch) -> tuple[Batch, Batch]:
        """The readings of an hour or less, and the 24-hour samples. Others are dropped."""
        hours = self.clock.durations(batch)
        short, whole = ~(hours > 1), is_day(hours)
        if self.source.daily == "max_1_hour" and not short.all() and not self._has_hours:
            short, whole = ~short, short  # the highest of running means is a daily maximum too
        if "summary" in batch.fields and "summary" not in map(str.casefold, self.selection.where):
            short &= codes(batch, "summary") == _SAQGETR_HOURS
        self.dropped["other_duration"] += int(np.sum(~short & ~whole))
        samples = batch.select(whole)
        if self.rules:
            samples = samples.without(self.rules.events(samples), self.dropped, "events_excluded")
        return batch.select(short), samples

    @cached_property
    def _has_hours(self) -> bool:
        selection = Selection(self.selection.where, self.table.key, Counter())
        batches = map(selection.keep, self._placed(Counter()))
        return any((~(self.clock.durations(batch) > 1)).any() for batch in batches)

    def _daily_values(self, batch: Batch) -> Arrays:
        readings, kept = self._observations(batch, hourly=False)
        if self.clock.hourly and len(kept):
            dates, offsets = self.clock.whole_days(kept)
        else:
            dates, offsets = self.clock.days(kept), np.zeros(len(kept), int)
        spans = spans_of(self.clock.durations(kept), offsets, codes(kept, "summary"))
        return {"date": dates.astype("M8[s]")} | readings | self._details(kept) | spans

    def _observations(self, batch: Batch, hourly: bool) -> tuple[Arrays, Batch]:
        latitude, longitude = batch.coordinates()
        value = batch.numbers("value")
        batch.refuse(
            value >= FILL_VALUE, "value", "is too large to be real. Leave it blank if missing."
        )
        # An hour's noise may be negative, and leaving it out would raise the day's mean.
        keep = value > MISSING_CODE if self.source.keep_negative or hourly else value >= 0
        self.dropped["missing_value"] += int(np.isnan(value).sum())
        self.dropped["negative_value"] += int((~keep & ~np.isnan(value)).sum())
        kept = batch.select(keep)
        self.selection.note(kept)
        readings = {
            "latitude": latitude[keep],
            "longitude": longitude[keep],
            "value": value[keep],
            "file": np.full(len(kept), self.table.files.index(batch.path)),
            "line": kept.lines,
        }
        readings |= {role: kept.labels(role) for role in LABEL_ROLES if role in kept.fields}
        readings |= {f"covariate {name}": kept.covariate(name) for name in self.covariates}
        if "model" in kept.fields:
            model = readings["model"] = kept.numbers("model")
            kept.refuse(
                ~((model >= 0) & (model < FILL_VALUE)),
                "model",
                "is not a usable model value. Give each observation one of zero or more, "
                "or remove the row.",
            )
        return readings, kept

    def _details(self, batch: Batch) -> Arrays:
        return (
            self.rules.details(batch) if self.rules else {"units": self.selection.units_of(batch)}
        )

    def _add_hours(self, hours: HourlyDays | None, batch: Batch, readings: Arrays) -> HourlyDays:
        if self.rules and self.source.events == "exclude":
            readings[EVENT] = self.rules.events(batch).astype(float)
        numbers = [name for name in readings if name.startswith(("value", "model", "cov", EVENT))]
        categories = [f"covariate {name}" for name in self.covariates if isinstance(name, Category)]
        numbers = [name for name in numbers if name not in categories]
        hours = hours or HourlyDays(numbers, "sensor" in batch.fields, categories)
        constant = [name for name in _IDENTITY if name in readings]
        apart = (*_IDENTITY, *(("poc", "duration") if self.rules else ("sensor",)))
        roles = [r for r in batch.fields if r in apart or r.startswith(("parameter", "units"))]

        def describe(rows: np.ndarray) -> Arrays:
            columns = {name: readings[name][rows] for name in constant}
            return columns | self._details(batch.select(rows))

        hours.add(batch, roles, self.clock.hours(batch), readings, describe)
        return hours

    def _days(
        self,
        hours: HourlyDays,
        daily: Daily | None,
        pollutant: Pollutant | None,
        units: UnitName | None,
        samples: list[Arrays],
    ) -> Arrays:
        table = self.table
        if daily is None:
            raise InputError(
                f"{table.name} has several times on one day, and names no pollutant. Set "
                "stations.daily to max_8_hour, mean_24_hour or max_1_hour, or give daily values."
            )
        stated = [
            self.source.units or parse_units(text or "") or units
            for text in hours.instruments()["units"]
        ]
        ppb = None
        if pollutant == "ozone" and set(stated) <= {"ppm", "ppb"}:
            ppb = np.where(np.array(stated) == "ppm", 0.001, 1.0)
            self.dropped["impossible_value"] += hours.forget_beyond(
                IMPOSSIBLE_OZONE_PPB * ppb, MISSING_CODE * ppb
            )
        truncated = (pollutant, daily, set(stated)) == ("pm25", "mean_24_hour", {"ug/m3"})
        days, lost = hours.days(daily, ppb, truncated)
        keep = (days["value"] >= 0) | self.source.keep_negative
        self.dropped.update(lost + Counter(negative_value=int(np.sum(~keep))))
        if not keep.any() and not samples:
            raise InputError(
                f"{table.name} has several times on one day, but no site has enough hours for a "
                f"day's {daily}. Give every hour, or one daily value for each instrument."
            )
        count = len(keep)
        days |= spans_of(np.full(count, 24.0), np.full(count, -1), np.full(count, "", object))
        return {name: values[keep] for name, values in days.items()}

    def _frame(self, parts: list[Arrays]) -> "pd.DataFrame":
        import pandas as pd

        names = parts[0] if parts else ()
        columns = {name: np.concatenate([rows[name] for rows in parts]) for name in names}
        frame = pd.DataFrame(columns)
        if self.rules:
            self.rules.check_some_left(frame)
        elif frame.empty:
            raise InputError(
                f"{self.table.name}: every value is missing, negative or flagged"
                f"{', or is not an hourly one' * bool(self.dropped['other_duration'])}. "
                f"Check {self.table.key}.columns.value."
            )
        files = [str(path) for path in self.table.files]
        return frame.assign(file=pd.Categorical.from_codes(frame["file"], files))
