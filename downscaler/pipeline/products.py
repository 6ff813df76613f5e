"""Which files a run writes, and what goes in each."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather

from downscaler.evaluation.scores import summarise
from downscaler.outputs import tables
from downscaler.outputs.csv_text import CsvWriter
from downscaler.pipeline.config import Config
from downscaler.pipeline.day_summary import FAILED, columns_of
from downscaler.pipeline.folder import STATE, Folder
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.surfaces import Surfaces, published
from downscaler.pipeline.tasks import Outcome

_VALIDATION = "VALIDATION/ValidationResults.csv"
_SCORES, _DAYS = "scores.csv", "days.csv"


def _part_name(date: datetime.date) -> str:
    """A day's table is kept under this name when files of the whole run are made from it."""
    return f"{STATE}/days/{date}.arrow"


@dataclass(frozen=True)
class Products:
    config: Config
    plan: Plan
    folder: Folder
    surfaces: Surfaces

    @classmethod
    def of(cls, config: Config, plan: Plan, folder: Folder) -> "Products":
        surfaces = Surfaces(config, plan, folder.staging, published(config, plan))
        return cls(config, plan, folder, surfaces)

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        if self.config.validation:
            return [_DAYS, _VALIDATION, _SCORES]
        return [_DAYS, *(surface.name for surface in self.surfaces.of_run(dates))]

    def day_names(self, date: datetime.date) -> list[str]:
        """A file of draws for each fit, the day's own surfaces, and its part if one is needed."""
        suffixes = [""]
        if self.config.validation and self.config.validation.folds:
            suffixes = [f"_fold{fold}" for fold in np.unique(self.plan.folds[self.plan.rows(date)])]
        names = [f"MCMC/{date}{suffix}.csv" for suffix in suffixes]
        if not self.config.validation:
            names += [surface.name for surface in self.surfaces.of_day(date)]
        return names + [_part_name(date)] * (self.run_names([date]) != [_DAYS])

    def stage_day(self, outcome: Outcome) -> dict[str, Path]:
        if outcome.failure:
            return {}
        names = self.day_names(outcome.date)
        staged = [self._csv([tables.draws_table(fit.draws)]) for fit in outcome.fitted]
        if targets := self.plan.targets_on(outcome.date):
            columns = outcome.fitted[0].columns
            table = tables.predictions_table(targets.table, targets.inside, columns)
            for surface in self.surfaces.of_day(outcome.date):
                staged.append(self.surfaces.stage(surface, lambda _: table))
        else:
            table = self._held_out(outcome)
        if _part_name(outcome.date) in names:
            staged.append(self.folder.staging.new_path())
            feather.write_feather(table, staged[-1], compression="zstd")
        return dict(zip(names, staged, strict=True))

    def _held_out(self, outcome: Outcome) -> pa.Table:
        folds = self.plan.folds[self.plan.rows(outcome.date)]
        rows = self.plan.monitors(outcome.date)[folds > 0]
        in_file_order = np.argsort(np.argsort(folds[folds > 0], kind="stable"))
        assessed = {
            name: np.concatenate([fit.columns[name] for fit in outcome.fitted])[in_file_order]
            for name in outcome.fitted[0].columns
        }
        places = {"Latitude": rows["latitude"], "Longitude": rows["longitude"]}
        return pa.table(places | {"fold": folds[folds > 0], "observed": rows["value"]} | assessed)

    def stage_run(
        self, rows: list[dict[str, Any]]
    ) -> tuple[dict[str, Path | None], list[dict[str, Any]]]:
        """The files that span the days of `rows`, None where no day succeeded; and the scores."""
        status = {datetime.date.fromisoformat(row["date"]): row["status"] for row in rows}
        staged: dict[str, Path | None] = dict.fromkeys(self.run_names(list(status)))
        dates = [date for date in status if status[date] != FAILED]
        scores: list[dict[str, Any]] = []
        if dates and self.config.validation:
            held_out = pa.concat_tables(tables.dated(self._part(date), date) for date in dates)
            columns = {name: held_out[name].to_numpy() for name in held_out.column_names}
            scores = [{"model": self.config.model.name, "species": ""} | summarise(columns)]
            staged[_VALIDATION] = self._csv([tables.validation_table(held_out)])
            staged[_SCORES] = self._csv([tables.rows_table(scores, list(scores[0]))])
        elif dates:
            for surface in self.surfaces.of_run(dates):
                staged[surface.name] = self.surfaces.stage(surface, self._part)
        staged[_DAYS] = self._csv([tables.rows_table(rows, columns_of(rows))])
        return staged, scores

    def _part(self, date: datetime.date) -> pa.Table:
        return feather.read_table(self.folder.root / _part_name(date), memory_map=False)

    def _csv(self, parts: Iterable[pa.Table]) -> Path:
        return self.folder.staging.write(CsvWriter().chunks(parts))
