"""The predictions in the layouts that EPA publishes and reads: FAQSD and BenMAP."""

import calendar
import datetime
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pyarrow as pa

from downscaler.errors import InputError
from downscaler.evaluation.gases import one_ppb
from downscaler.evaluation.standards import COMPLETE_PERCENT, percent_complete
from downscaler.fitting.plan import Plan
from downscaler.outputs.benmap import (
    SEASONS,
    benmap_chunks,
    season_means,
    web_chunks,
    whole_grid_rows,
)
from downscaler.outputs.faqsd import faqsd_table
from downscaler.outputs.published import Published
from downscaler.outputs.tables import side_by_side
from downscaler.products.base import NUMBER_BYTES, Delivery, Product
from downscaler.products.days import HeldDays
from downscaler.products.people.areas import Areas
from downscaler.products.section import Output
from downscaler.products.sizes import RowSizes
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_FAQSD_ROW_BYTES, _EMPTY_YEAR_BYTES = 70, 760


class PublishedLayout(Product):
    """Of the `areas` if there are any, and otherwise of the points."""

    needs_fixed_rows = True

    def __init__(self, plan: Plan, output: Output, sizes: RowSizes, areas: Areas | None) -> None:
        assert plan.targets
        self.plan, self.areas, self.run = plan, areas, _published(plan, output)
        self.sizes = replace(sizes, rows=len(areas.labels)) if areas else sizes
        if areas:
            self.run = replace(self.run, fips=areas.areas.names, cells=None, of_areas=True)

    @property
    def needs_tables(self) -> bool:
        return not self.areas

    def table(self, held: HeldDays, date: datetime.date) -> pa.Table:
        if not self.areas:
            return held.table(date)
        centres = pa.table(list(self.areas.centres), ["Latitude", "Longitude"])
        return side_by_side(centres, self.areas.table(held, date))


class Faqsd(PublishedLayout):
    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return days_held * self.sizes.rows * _FAQSD_ROW_BYTES

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return ["RESULTS/FAQSD.csv"]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        days = (faqsd_table(date, self.table(held, date), self.run) for date in held.dates)
        into.csv(self.run_names(held.dates)[0], days)


class Benmap(PublishedLayout):
    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        years = len(self.run_names(self.plan.dates))
        return self.sizes.rows * (days_held * NUMBER_BYTES + years * _EMPTY_YEAR_BYTES)

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [f"RESULTS/BenMAP_{year}.csv" for year in sorted({date.year for date in dates})]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        years = groupby(held.dates, lambda date: date.year)
        for name, (year, dates) in zip(self.run_names(held.dates), years, strict=True):
            fitted, length = list(dates), 365 + calendar.isleap(year)
            days = ((date, self.table(held, date)) for date in fitted)
            into.chunks(name, benmap_chunks(year, days, int(self.sizes.rows), self.run))
            if len(fitted) < length or self.rows_have_gaps:
                places = ", and some areas lack some of those" * self.rows_have_gaps
                log.warning(
                    f"{name} has values on {len(fitted)} of the year's {length} days{places}. "
                    "BenMAP-CE fills each missing day with its season's mean, so its results "
                    "count days that were not predicted"
                )

    @cached_property
    def rows_have_gaps(self) -> bool:
        """Paired input gives each day its own locations, which may miss an area."""
        targets = self.plan.targets
        if not (self.areas and targets and targets.dates is not None):
            return False
        members = self.areas.areas.members
        days = (members[:, targets.rows.on(date)].sum(axis=1) for date in self.plan.dates)
        return not all(points.all() for points in days)


class WebBenmap(PublishedLayout):
    def __init__(self, plan: Plan, output: Output, sizes: RowSizes, areas: Areas | None) -> None:
        super().__init__(plan, output, sizes, areas)
        assert plan.targets
        valued = plan.targets.cells >= 0
        if areas:
            valued = areas.areas.members @ (areas.areas.weights * valued) > 0
        rows, whole = int(valued.sum()), whole_grid_rows(len(valued), self.run)
        if 2 * rows <= whole:
            log.warning(
                f"output.formats: benmap_web will have {rows:,} rows, of the {whole:,} of the "
                "whole grid that its keys belong to. The web BenMAP refuses a file with half of "
                "its grid's rows or fewer: load it on a grid definition of just these places, or "
                "predict over more of the grid"
            )

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return self.sizes.rows * len(self.run_names(self.plan.dates)) * _FAQSD_ROW_BYTES

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [f"RESULTS/BenMAP_web_{year}.csv" for year in sorted({date.year for date in dates})]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        seasons = SEASONS[self.run.pollutant][1]
        years = groupby(held.dates, lambda date: date.year)
        for name, (year, dates) in zip(self.run_names(held.dates), years, strict=True):
            used = [date for date in dates if any(date.month in months for months in seasons)]
            share = min(
                percent_complete(
                    sum(date.month in months for date in used),
                    sum(calendar.monthrange(year, month)[1] for month in months),
                )
                for months in seasons
            )
            if share < COMPLETE_PERCENT:
                outcome = "stands on those that it has" if used else "is not written"
                log.warning(
                    f"{name} is a mean over a season, or over quarters, and the run has only "
                    f"{share}% of the days of one. It {outcome}"
                )
            if used:
                days = ((date, self.table(held, date)) for date in used)
                means = season_means(days, int(self.sizes.rows), self.run)
                into.chunks(name, web_chunks(means, self.run))
                if negative := int(np.count_nonzero(means < 0)):
                    log.warning(
                        f"{name}: {negative:,} negative mean(s), down to {np.nanmin(means):.3g}, "
                        "are written as 0, since the web BenMAP refuses a negative value"
                    )


def _published(plan: Plan, output: Output) -> Published:
    assert plan.targets
    units = plan.dataset.units
    pollutant = plan.dataset.pollutant
    if pollutant is None:
        raise InputError(
            "output.formats: faqsd and benmap name their pollutant, and the station file doesn't. "
            "Set output.pollutant to ozone or pm25."
        )
    if pollutant not in ("ozone", "pm25"):
        raise InputError(
            f"output.formats: faqsd and benmap have no layout for {pollutant}, only for ozone and "
            "pm25. Use csv, parquet or netcdf."
        )
    if units is None and pollutant == "ozone" and plan.dataset.monitors["value"].median() < 1:
        raise InputError(
            "output.formats: faqsd and benmap are in ppb, and the monitors look like ppm. "
            "Set stations.units."
        )
    # Ozone that output.units turned into a mass goes back to the ppb that the layouts name.
    converted = plan.dataset.conversion != 1
    if units and not converted and (units == "ug/m3") != (pollutant == "pm25"):
        raise InputError(f"output.formats: {pollutant} can't be published from values in {units}.")
    scale = 1 / (one_ppb(units, pollutant) or 1.0)
    return Published(pollutant, scale, plan.targets.fips, _cells(plan, output))


def _cells(plan: Plan, output: Output) -> np.ndarray | None:
    """The grid file's own columns and rows; or if it has none, counted from its south-west."""
    grid, lattice = plan.dataset.grid, plan.targets.lattice if plan.targets else None
    if not (grid and lattice):
        return None
    counted = np.column_stack([lattice.columns, lattice.rows]) + 1
    return (counted if grid.numbers is None else grid.numbers) + output.benmap_offset


def warn_of_planning_regions(fips: np.ndarray | None) -> None:
    if fips is not None and any(code.startswith("091") for code in fips):
        log.warning(
            "Connecticut appears as its planning regions, whose codes match no county of AQS, of "
            "BenMAP or of the 2020 tracts. For its eight counties, set prediction.vintage to 2020"
        )
