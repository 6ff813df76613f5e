"""The files of predictions: a table of formats, and what each is made from."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from downscaler.errors import InputError
from downscaler.geometry.lattice import Lattice
from downscaler.outputs.benmap import benmap_chunks
from downscaler.outputs.csv_text import CsvWriter
from downscaler.outputs.faqsd import faqsd_table
from downscaler.outputs.parquet import write_parquet
from downscaler.outputs.published import Published
from downscaler.outputs.staging import Staging
from downscaler.outputs.tables import dated, species_side_by_side
from downscaler.pipeline.config import Config
from downscaler.pipeline.plan import Plan
from downscaler.version import VERSION

_SUFFIXES = {"csv": "csv", "parquet": "parquet", "netcdf": "nc"}


@dataclass(frozen=True)
class Surface:
    """A file, and the days that go in it."""

    name: str
    format: str
    dates: list[datetime.date]


def published(config: Config, plan: Plan) -> Published | None:
    """What the FAQSD and BenMAP layouts need, if either is asked for."""
    if not (plan.targets and {"faqsd", "benmap"} & set(config.output.formats)):
        return None
    units = plan.dataset.units
    pollutant = config.output.pollutant or plan.dataset.pollutant
    if pollutant is None:
        raise InputError(
            "output.formats: faqsd and benmap name their pollutant, and the station file doesn't. "
            "Set output.pollutant to ozone or pm25."
        )
    if units is None and pollutant == "ozone" and plan.dataset.monitors["value"].median() < 1:
        raise InputError(
            "output.formats: faqsd and benmap are in ppb, and the monitors look like ppm. "
            "Set stations.units."
        )
    if units and (units == "ug/m3") != (pollutant == "pm25"):
        raise InputError(f"output.formats: {pollutant} can't be published from values in {units}.")
    return Published(pollutant, 1000.0 if units == "ppm" else 1.0, plan.targets.fips)


@dataclass(frozen=True)
class Surfaces:
    config: Config
    plan: Plan
    staging: Staging
    published: Published | None
    csv: CsvWriter = field(default_factory=CsvWriter)

    @property
    def _tabular(self) -> list[str]:
        return [name for name in _SUFFIXES if name in ("csv", *self.config.output.formats)]

    def of_day(self, date: datetime.date) -> list[Surface]:
        formats = self._tabular if self.config.output.layout == "by_day" else []
        stem = f"RESULTS/Predictions_{self.config.label(date)}"
        return [Surface(f"{stem}.{_SUFFIXES[f]}", f, [date]) for f in formats]

    def of_run(self, dates: list[datetime.date]) -> list[Surface]:
        formats = self._tabular if self.config.output.layout == "one_file" else []
        surfaces = [Surface(f"RESULTS/Predictions.{_SUFFIXES[f]}", f, dates) for f in formats]
        if "faqsd" in self.config.output.formats:
            surfaces.append(Surface("RESULTS/FAQSD.csv", "faqsd", dates))
        if "benmap" in self.config.output.formats:
            for year in sorted({date.year for date in dates}):
                within = [date for date in dates if date.year == year]
                surfaces.append(Surface(f"RESULTS/BenMAP_{year}.csv", "benmap", within))
        return surfaces

    def stage(self, surface: Surface, table_of: Callable[[datetime.date], pa.Table]) -> Path:
        days = ((date, table_of(date)) for date in surface.dates)
        label = self.config.label
        if surface.format == "csv":
            by_day = self.config.output.layout == "by_day"
            tables = (table if by_day else dated(table, label(date)) for date, table in days)
            return self.staging.write(self.csv.chunks(tables))
        path, units = self.staging.new_path(), self.plan.dataset.units
        if surface.format == "parquet":
            write_parquet(path, (dated(table, label(date)) for date, table in days), units)
            return path
        if surface.format == "netcdf":
            from downscaler.outputs.netcdf import write_netcdf

            title = f"Predictions of downscaler {VERSION}, model {self.config.model.name}"
            wide = ((date, species_side_by_side(table)) for date, table in days)
            write_netcdf(path, wide, self._lattice, units, title)
            return path
        assert self.published and self.plan.targets
        run = self.published
        if surface.format == "faqsd":
            return self.staging.write(self.csv.chunks(faqsd_table(*day, run) for day in days))
        year, places = surface.dates[0].year, len(self.plan.targets.table)
        return self.staging.write(benmap_chunks(year, days, places, run, self._lattice))

    @property
    def _lattice(self) -> Lattice | None:
        on_grid = self.config.prediction and self.config.prediction.locations == "grid"
        return self.plan.dataset.domain.lattice if on_grid else None
