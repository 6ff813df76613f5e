"""`suspects.csv`: what screening found."""

import datetime
from dataclasses import dataclass

import pandas as pd

from downscaler.dataset.screening.findings import COLUMNS
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import HeldDays

SUSPECTS = "suspects.csv"
_ROW_BYTES = 300


@dataclass(frozen=True, eq=False)
class SuspectsTable(Product):
    needs_days = False

    table: pd.DataFrame

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return len(self.table) * _ROW_BYTES

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [SUSPECTS]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        into.small_table(SUSPECTS, suspect_rows(self.table), COLUMNS)


def suspect_rows(table: pd.DataFrame) -> Rows:
    """Readings and places keep their digits, so that they can be searched for."""
    exact = {
        name: table[name].map("{:.10g}".format, na_action="ignore")
        for name in ("latitude", "longitude", "value")
    }
    rows = table.assign(**exact, date=table["date"].dt.date).astype(object)
    return rows.where(rows.notna(), None).to_dict("records")
