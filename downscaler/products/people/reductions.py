"""From joint draws of every point's days to the draws of each file."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa

from downscaler.dataset.targets import Targets
from downscaler.outputs.parquet import write_parquet
from downscaler.outputs.tables import side_by_side
from downscaler.products.base import Delivery
from downscaler.products.days import HeldDays
from downscaler.products.people.area_means import shares_of
from downscaler.products.people.areas import AREAS, Areas, summary_name
from downscaler.products.people.exposures import EXPOSURES, Exposures
from downscaler.products.summaries.calendars import Calendars
from downscaler.products.summaries.product import Summaries

_ELEMENTS = 2**22  # held at once


def draws_name(name: str) -> str:
    return name.removesuffix(".csv") + "_draws.parquet"


@dataclass(frozen=True)
class Sheets:
    """Arrays on disk, for `count` draws that are made `together` at a time."""

    into: Delivery
    count: int
    together: int
    units: str | None
    files: dict[str, tuple[Callable[[slice], pa.Table], np.ndarray]] = field(default_factory=dict)

    def scratch(self, *shape: int) -> np.ndarray:
        path = self.into.staging.new_path()
        return np.memmap(path, np.float32, "w+", shape=shape) if all(shape) else np.empty(shape)

    def add(self, name: str, keys: pa.Table) -> np.ndarray:
        """Rows by draws, for the file beside the CSV of this name."""
        keys = keys.drop([column for column in keys.column_names if column == "Days"])
        values = self.add_rows(name, len(keys), lambda rows: keys[rows])
        values[:] = np.nan
        return values

    def add_rows(self, name: str, rows: int, keys: Callable[[slice], pa.Table]) -> np.ndarray:
        self.files[draws_name(name)] = keys, (values := self.scratch(rows, self.count))
        return values

    def write(self) -> None:
        for name, (keys, values) in self.files.items():
            write_parquet(self.into.path(name), self._tables(keys, values), self.units)

    def _tables(self, keys: Callable[[slice], pa.Table], values: np.ndarray) -> Iterator[pa.Table]:
        step = _ELEMENTS // self.count
        for first in range(0, len(values), step):
            rows = slice(first, min(first + step, len(values)))
            columns = np.ascontiguousarray(values[rows].T)
            draws = pa.table({f"Draw_{number}": column for number, column in enumerate(columns, 1)})
            yield side_by_side(keys(rows), draws)


@dataclass(frozen=True)
class Reduction:
    """`add` takes a day's number, some draws, and their values at its targets. `finish` follows
    the last day of those draws."""

    add: Callable[[int, slice, np.ndarray], None]
    finish: Callable[[slice], None]


class Drawn(Protocol):
    @property
    def names(self) -> list[str]: ...

    def sizes(self, dates: list[datetime.date], days: int) -> tuple[int, int]:
        """The rows of its files, and those that are held for the draws being made."""

    def start(self, held: HeldDays, sheets: Sheets) -> Reduction: ...


@dataclass(frozen=True)
class OfAreas:
    areas: Areas

    @property
    def names(self) -> list[str]:
        return list(map(draws_name, self.areas.run_names([])))

    def sizes(self, dates: list[datetime.date], days: int) -> tuple[int, int]:
        periods = self.areas.summarising.periods(dates) if self.areas.summarising else 0
        return len(self.areas.labels) * (days + periods), 0

    def start(self, held: HeldDays, sheets: Sheets) -> Reduction:
        areas, count = self.areas, len(self.areas.labels)
        dates = pa.table({"Date": list(map(areas.plan.label, held.dates))})

        def keys(rows: slice) -> pa.Table:
            day, area = np.divmod(np.arange(rows.start, rows.stop), count)
            return side_by_side(dates.take(day), areas.labels.take(area))

        daily = sheets.add_rows(AREAS, len(dates) * count, keys).reshape(len(dates), count, -1)

        def add(day: int, draws: slice, values: np.ndarray) -> None:
            shares = shares_of(areas.means.weights_on(held.dates[day])[1])
            points = np.diff(shares.indptr)[:, None]
            daily[day, :, draws] = np.where(points, shares @ values, np.nan)

        if not areas.summarising:
            return Reduction(add, lambda draws: None)
        calendars = areas.calendars(held, areas.summarising.of(held))
        files = _sheets(calendars, sheets, summary_name, areas.labels)
        return Reduction(add, lambda draws: _summarise(calendars, daily[..., draws], files, draws))


@dataclass(frozen=True)
class OfExposures:
    exposures: Exposures

    @property
    def names(self) -> list[str]:
        return [draws_name(EXPOSURES)]

    def sizes(self, dates: list[datetime.date], days: int) -> tuple[int, int]:
        return len(self.exposures.keys), 0

    def start(self, held: HeldDays, sheets: Sheets) -> Reduction:
        exposures = self.exposures
        means = sheets.add(EXPOSURES, exposures.keys)
        totals, days = np.zeros((len(means), sheets.together)), np.zeros(len(means))

        def add(day: int, draws: slice, values: np.ndarray) -> None:
            stays, rows = exposures.stays.on(held.dates[day])
            totals[exposures.cohort.person[stays], : values.shape[1]] += values[rows]
            days[exposures.cohort.person[stays]] += 1

        def finish(draws: slice) -> None:
            counts = np.where(days > 0, days, np.nan)[:, None]
            means[:, draws] = totals[:, : draws.stop - draws.start] / counts
            totals[:], days[:] = 0, 0

        return Reduction(add, finish)


@dataclass(frozen=True)
class OfSummaries:
    summaries: Summaries
    targets: Targets

    @property
    def names(self) -> list[str]:
        return list(map(draws_name, self.summaries.run_names([])))

    def sizes(self, dates: list[datetime.date], days: int) -> tuple[int, int]:
        rows = int(self.summaries.sizes.rows)
        return rows * self.summaries.summarising.periods(dates), rows * days

    def start(self, held: HeldDays, sheets: Sheets) -> Reduction:
        if self.targets.dates is not None:
            return self._of_series(held, sheets)
        summariser, targets = self.summaries.summarising.of(held), self.targets
        calendars = Calendars(summariser, np.tile(targets.cells >= 0, (len(held.dates), 1)))
        files = _sheets(calendars, sheets, self.summaries.name, targets.table)
        daily = sheets.scratch(len(held.dates), len(targets.cells), sheets.together)

        def add(day: int, draws: slice, values: np.ndarray) -> None:
            daily[day, targets.inside, : values.shape[1]] = values

        def finish(draws: slice) -> None:
            _summarise(calendars, daily[..., : draws.stop - draws.start], files, draws)

        return Reduction(add, finish)

    def _of_series(self, held: HeldDays, sheets: Sheets) -> Reduction:
        summariser = self.summaries.summarising.of(held)
        series = list(summariser.series())
        files = {}
        for name in summariser.wanted:
            if keys := [
                summariser.span(name, window) | place
                for _, windows, place, _ in series
                for window in windows.get(name, ())
            ]:
                files[name] = sheets.add(self.summaries.name(name), pa.Table.from_pylist(keys))
        starts = np.cumsum([0, *(len(self.targets.rows.on(date)) for date in held.dates)])
        every = sheets.scratch(starts[-1], sheets.together)

        def add(day: int, draws: slice, values: np.ndarray) -> None:
            every[starts[day] : starts[day + 1], : values.shape[1]] = values

        def finish(draws: slice) -> None:
            done = dict.fromkeys(files, 0)
            for rows, windows, *_ in series:
                values = every[rows.index, : draws.stop - draws.start]
                for name, statistics in summariser.of_values(values, windows).items():
                    files[name][done[name] : done[name] + len(statistics), draws] = statistics
                    done[name] += len(statistics)

        return Reduction(add, finish)


def _sheets(
    calendars: Calendars, sheets: Sheets, name_of: Callable[[str], str], labels: pa.Table
) -> dict[str, np.ndarray]:
    keys = {name: calendars.keys(name) for name in calendars.windows}
    return {
        name: sheets.add(name_of(name), side_by_side(spans, labels.take(units)))
        for name, (spans, units) in keys.items()
    }


def _summarise(
    calendars: Calendars, daily: np.ndarray, files: dict[str, np.ndarray], draws: slice
) -> None:
    """`daily` is days by units by those draws."""
    for block in calendars.blocks(max(_ELEMENTS // daily[:, 0].size, 1)):
        values = np.asarray(daily[:, block.units])[block.days]
        for name, statistics in calendars.summariser.of_values(values, block.windows).items():
            files[name][block.rows[name], draws] = statistics
