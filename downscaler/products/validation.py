"""Each held-out observation beside its prediction, and their scores."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from downscaler.evaluation.scores import by_species, summarise
from downscaler.fitting.plan import Plan
from downscaler.outputs.tables import dated, validation_table
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import HeldDays

RESULTS, SCORES = "VALIDATION/ValidationResults.csv", "scores.csv"
_ROW_BYTES = 150


@dataclass(frozen=True)
class HeldOutScores(Product):
    needs_tables = True

    plan: Plan

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return int(np.count_nonzero(self.plan.folds)) * _ROW_BYTES

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [RESULTS, SCORES]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        rows = pa.concat_tables(dated(held.table(day), self.plan.label(day)) for day in held.dates)
        into.csv(RESULTS, [validation_table(rows)])
        columns = {name: rows[name].to_numpy() for name in rows.column_names}
        into.small_table(SCORES, score_rows(self.plan, columns))


def score_rows(plan: Plan, held_out: Mapping[str, np.ndarray]) -> Rows:
    """One for each species."""
    return [
        {"model": plan.settings.name, "species": name} | summarise(columns)
        for name, columns in by_species(held_out, plan.dataset.species).items()
    ]
