"""The predictions as tables, a file a day or one for the run: a class for each format."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import pyarrow as pa

from downscaler.fitting.plan import Plan
from downscaler.outputs.csv_text import CsvWriter
from downscaler.outputs.parquet import write_parquet
from downscaler.outputs.tables import dated, species_side_by_side
from downscaler.products.base import DATE_BYTES, Delivery, Product
from downscaler.products.days import FittedDay, HeldDays
from downscaler.products.section import Output
from downscaler.products.sizes import RowSizes
from downscaler.version import VERSION

DayTables = Iterator[tuple[datetime.date, pa.Table]]


@dataclass(frozen=True)
class PredictionFiles(Product):
    suffix: ClassVar[str]

    plan: Plan
    output: Output
    sizes: RowSizes

    def write(self, name: str, days: DayTables, into: Delivery) -> None:
        raise NotImplementedError

    @property
    def row_bytes(self) -> float:
        return self.sizes.binary

    @property
    def by_day(self) -> bool:
        return self.output.layout == "by_day"

    @property
    def needs_tables(self) -> bool:
        return not self.by_day

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return (days_to_fit if self.by_day else days_held) * self.sizes.rows * self.row_bytes

    def day_names(self, date: datetime.date) -> list[str]:
        return [f"RESULTS/Predictions_{self.plan.label(date)}.{self.suffix}"] * self.by_day

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        for name in self.day_names(day.date):
            self.write(name, iter([(day.date, day.table)]), into)

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [] if self.by_day else [f"RESULTS/Predictions.{self.suffix}"]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        for name in self.run_names(held.dates):
            self.write(name, ((date, held.table(date)) for date in held.dates), into)


@dataclass(frozen=True)
class Csv(PredictionFiles):
    suffix = "csv"

    writer: CsvWriter = field(default_factory=CsvWriter)  # which keeps the text of the places

    @property
    def row_bytes(self) -> float:
        return self.sizes.text + DATE_BYTES * (not self.by_day)

    def write(self, name: str, days: DayTables, into: Delivery) -> None:
        tables = (rows if self.by_day else dated(rows, self.plan.label(day)) for day, rows in days)
        into.chunks(name, self.writer.chunks(tables))


class Parquet(PredictionFiles):
    suffix = "parquet"

    def write(self, name: str, days: DayTables, into: Delivery) -> None:
        tables = (dated(table, self.plan.label(date)) for date, table in days)
        write_parquet(into.path(name), tables, self.plan.dataset.units)


class Netcdf(PredictionFiles):
    suffix = "nc"

    @property
    def needs_fixed_rows(self) -> bool:
        return not self.by_day

    def write(self, name: str, days: DayTables, into: Delivery) -> None:
        from downscaler.outputs.netcdf import write_netcdf

        plan = self.plan
        assert plan.targets
        title = f"Predictions of downscaler {VERSION}, model {plan.settings.name}"
        wide = ((date, species_side_by_side(table)) for date, table in days)
        write_netcdf(into.path(name), wide, plan.targets.lattice, plan.dataset.units, title)
