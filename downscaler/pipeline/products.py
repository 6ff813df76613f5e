"""Which files a run writes, and what goes in each."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather

from downscaler.evaluation.scores import by_species, summarise
from downscaler.outputs import tables
from downscaler.outputs.csv_text import CsvWriter
from downscaler.pipeline.config import Config
from downscaler.pipeline.day_summary import FAILED, columns_of
from downscaler.pipeline.folder import STATE, Folder
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.surfaces import Surfaces, published
from downscaler.pipeline.tasks import Fitted, Outcome

_VALIDATION = "VALIDATION/ValidationResults.csv"
_SCORES, _DAYS = "scores.csv", "days.csv"


def _part_name(date: datetime.date) -> str:
    """A day's table is kept under this name when files of the whole run are made from it."""
    return f"{STATE}/days/{date}.arrow"


def read_part(root: Path, date: datetime.date) -> pa.Table:
    return feather.read_table(root / _part_name(date), memory_map=False)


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

    def chain_names(self, stem: str, folds: Iterable[int]) -> list[str]:
        """For each fit: its draws, then its tables."""
        names, by_fold = [], self.config.validation and self.config.validation.folds
        for full in (f"{stem}_fold{fold}" if by_fold else stem for fold in folds):
            names += [f"MCMC/{full}.csv"]
            names += [f"TABLES/{full}_{table}.csv" for table in self.config.model.tables]
        return names

    def stage_chains(self, stem: str, fits: Sequence[Fitted]) -> dict[str, Path]:
        staged = [
            self._csv([tables.numbers_table(columns)])
            for fit in fits
            for columns in (fit.summary.draws, *fit.summary.tables.values())
        ]
        return dict(zip(self.chain_names(stem, [fit.fold for fit in fits]), staged, strict=True))

    def day_names(self, date: datetime.date) -> list[str]:
        """The day's chains and its own surfaces, and its part if one is needed."""
        daily = self.config.model.sampled == "daily"
        names = self.chain_names(str(date), self.plan.folds_on(date)) if daily else []
        if not self.config.validation:
            names += [surface.name for surface in self.surfaces.of_day(date)]
        return names + [_part_name(date)] * (self.run_names([date]) != [_DAYS])

    def stage_day(self, date: datetime.date, outcome: Outcome) -> dict[str, Path]:
        if outcome.failure:
            return {}
        daily = self.config.model.sampled == "daily"
        staged = self.stage_chains(str(date), outcome.fitted) if daily else {}
        if targets := self.plan.targets_on(date):
            columns = outcome.fitted[0].columns
            species = self.config.model.species_names
            table = tables.predictions_table(targets.table, targets.inside, columns, species)
            for surface in self.surfaces.of_day(date):
                staged[surface.name] = self.surfaces.stage(surface, lambda _: table)
        else:
            table = self._held_out(date, outcome)
        if (name := _part_name(date)) in self.day_names(date):
            staged[name] = self.folder.staging.new_path()
            feather.write_feather(table, staged[name], compression="zstd")
        return staged

    def _held_out(self, date: datetime.date, outcome: Outcome) -> pa.Table:
        folds = self.plan.folds[self.plan.rows(date)]
        rows = self.plan.monitors(date)[folds > 0]
        in_file_order = np.argsort(np.argsort(folds[folds > 0], kind="stable"))
        assessed = {
            name: np.concatenate([fit.columns[name] for fit in outcome.fitted])[in_file_order]
            for name in outcome.fitted[0].columns
        }
        places = {"Latitude": rows["latitude"], "Longitude": rows["longitude"]}
        if "species" in rows:
            places[tables.SPECIES] = rows["species"].to_numpy(str)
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
            scores = [
                {"model": self.config.model.name, "species": name} | summarise(own)
                for name, own in by_species(columns, self.config.model.species_names).items()
            ]
            staged[_VALIDATION] = self._csv([tables.validation_table(held_out)])
            staged[_SCORES] = self._csv([tables.rows_table(scores, list(scores[0]))])
        elif dates:
            for surface in self.surfaces.of_run(dates):
                staged[surface.name] = self.surfaces.stage(surface, self._part)
        staged[_DAYS] = self._csv([tables.rows_table(rows, columns_of(rows))])
        return staged, scores

    def _part(self, date: datetime.date) -> pa.Table:
        return read_part(self.folder.root, date)

    def _csv(self, parts: Iterable[pa.Table]) -> Path:
        return self.folder.staging.write(CsvWriter().chunks(parts))
