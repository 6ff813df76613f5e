"""`suspects.csv`: what screening found, and what the model discounted."""

import datetime
from dataclasses import dataclass

import pandas as pd
from pyarrow import feather

from downscaler.dataset.screening.findings import COLUMNS, findings
from downscaler.fitting.plan import Plan
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import FittedDay, HeldDays, stored_name
from downscaler.products.discounts import stored_discounts, with_discounts

SUSPECTS = "suspects.csv"
_ROW_BYTES = 300
_DAY_BYTES = 10_000  # of stored discounts, if there are some tens
_EXACT = ("latitude", "longitude", "value")


@dataclass(frozen=True, eq=False)
class SuspectsTable(Product):
    needs_days = False

    plan: Plan

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        discounts = (days_to_fit + days_held) * _DAY_BYTES * self.plan.settings.discounts
        return len(self.plan.dataset.suspects) * _ROW_BYTES + discounts

    def day_names(self, date: datetime.date) -> list[str]:
        return [_discounts_name(date)] * self.plan.settings.discounts

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        for name in self.day_names(day.date):
            feather.write_feather(stored_discounts(day), into.path(name), compression="zstd")

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [SUSPECTS]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        days = [
            feather.read_feather(path, memory_map=False).assign(date=pd.Timestamp(date))
            for date in held.dates
            for name in self.day_names(date)
            if (path := held.root / name).is_file()  # a day of an earlier format has none
        ]
        discounts = pd.concat(days, ignore_index=True) if days else pd.DataFrame()
        table = with_discounts(self.plan.dataset, discounts)
        into.small_table(SUSPECTS, suspect_rows(table), COLUMNS)


def _discounts_name(date: datetime.date) -> str:
    return stored_name(date, "discounts.arrow")


def suspect_rows(table: pd.DataFrame) -> Rows:
    """Readings and places keep their digits, so that they can be searched for."""
    exact = {name: table[name].map("{:.10g}".format, na_action="ignore") for name in _EXACT}
    rows = table.assign(**exact, date=table["date"].dt.date).astype(object)
    return rows.where(rows.notna(), None).to_dict("records")


def suspects_in(rows: Rows) -> pd.DataFrame:
    """The inverse of `suspect_rows`."""
    return findings(rows).astype(dict.fromkeys((*_EXACT, "expected"), float))
