"""Which files a run writes, and what goes in each."""

import datetime
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather

from downscaler.evaluation.scores import by_species, summarise
from downscaler.outputs import tables
from downscaler.outputs.csv_text import CsvWriter
from downscaler.outputs.views import GEOMETRY, view_name
from downscaler.pipeline.config import Config
from downscaler.pipeline.day_summary import FAILED, columns_of
from downscaler.pipeline.folder import STATE, Folder
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.summaries import DESIGN_VALUES, Summariser, as_held_out, summaries_of
from downscaler.pipeline.surfaces import Surfaces, published
from downscaler.pipeline.tasks import Fitted, Outcome
from downscaler.pipeline.viewing import Viewer

_VALIDATION = "VALIDATION/ValidationResults.csv"
_SCORES, _SUMMARY_SCORES, _DAYS = "scores.csv", "summary_scores.csv", "days.csv"
_GEOMETRY = f"{STATE}/{GEOMETRY}"

Rows = list[dict[str, Any]]
log = logging.getLogger(__name__)


def _part_name(date: datetime.date) -> str:
    """A day's table is kept under this name when files of the whole run are made from it."""
    return f"{STATE}/days/{date}.arrow"


def _sketch_name(date: datetime.date) -> str:
    return f"{STATE}/days/{date}.npy"


def is_summary(name: str) -> bool:
    return Path(name).name.startswith(("Summary_", DESIGN_VALUES, _SUMMARY_SCORES))


def read_part(root: Path, date: datetime.date) -> pa.Table:
    return feather.read_table(root / _part_name(date), memory_map=False)


@dataclass(frozen=True)
class Products:
    config: Config
    plan: Plan
    folder: Folder
    surfaces: Surfaces
    viewer: Viewer

    @classmethod
    def of(cls, config: Config, plan: Plan, folder: Folder) -> "Products":
        surfaces = Surfaces(config, plan, folder.staging, published(config, plan))
        return cls(config, plan, folder, surfaces, Viewer(config, plan))

    @cached_property
    def summaries(self) -> dict[str, str]:
        """Each summary's file."""
        folder = "VALIDATION" if self.config.validation else "RESULTS"
        return {
            stem: f"{folder}/{stem}.csv" for stem in summaries_of(self.config, self.plan.dataset)
        }

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        names = [_DAYS, _GEOMETRY, *self.summaries.values()]
        if self.config.validation:
            return [*names, _VALIDATION, _SCORES, *[_SUMMARY_SCORES] * bool(self.summaries)]
        return [*names, *(surface.name for surface in self.surfaces.of_run(dates))]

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
        names = (
            self.chain_names(str(self.config.label(date)), self.plan.folds_on(date))
            if daily
            else []
        )
        if not self.config.validation:
            names += [surface.name for surface in self.surfaces.of_day(date)]
        by_series = self.summaries and self.config.dated_targets
        if self.config.validation or by_series or self.surfaces.of_run([date]):
            names.append(_part_name(date))
        return [*names, f"{STATE}/{view_name(date)}"] + [_sketch_name(date)] * bool(self.summaries)

    def stage_day(self, date: datetime.date, outcome: Outcome) -> dict[str, Path]:
        if outcome.failure:
            return {}
        daily = self.config.model.sampled == "daily"
        staged = self.stage_chains(str(self.config.label(date)), outcome.fitted) if daily else {}
        if targets := self.plan.targets_on(date):
            columns = outcome.fitted[0].columns
            species = self.config.model.species_names
            table = tables.predictions_table(targets.table, targets.inside, columns, species)
            for surface in self.surfaces.of_day(date):
                staged[surface.name] = self.surfaces.stage(surface, lambda _: table)
        else:
            table = self._held_out(date, outcome)
        path = self.folder.staging.new_path()
        staged[f"{STATE}/{view_name(date)}"] = self.viewer.write_day(path, date, table)
        if self.summaries:
            staged[_sketch_name(date)] = path = self.folder.staging.new_path()
            with path.open("wb") as file:
                np.save(file, self._in_file_order(date, [fit.sketch for fit in outcome.fitted]))
        if (name := _part_name(date)) in self.day_names(date):
            staged[name] = self.folder.staging.new_path()
            feather.write_feather(table, staged[name], compression="zstd")
        return staged

    def _in_file_order(self, date: datetime.date, by_fold: list[Any]) -> np.ndarray:
        if not self.config.validation:
            return by_fold[0]
        folds = self.plan.folds[self.plan.rows(date)]
        return np.concatenate(by_fold)[np.argsort(np.argsort(folds[folds > 0], kind="stable"))]

    def _held_out(self, date: datetime.date, outcome: Outcome) -> pa.Table:
        folds = self.plan.folds[self.plan.rows(date)]
        rows = self.plan.monitors(date)[folds > 0]
        assessed = {
            name: self._in_file_order(date, [fit.columns[name] for fit in outcome.fitted])
            for name in outcome.fitted[0].columns
        }
        places = {"Latitude": rows["latitude"], "Longitude": rows["longitude"]}
        if "species" in rows:
            places[tables.SPECIES] = rows["species"].to_numpy(str)
        return pa.table(places | {"fold": folds[folds > 0], "observed": rows["value"]} | assessed)

    def stage_run(
        self, rows: Mapping[str, dict[str, Any]]
    ) -> tuple[dict[str, Path | None], Rows, Rows]:
        """The files that span the days, None where they have nothing to hold; then the scores of
        the days and of the summaries. `rows` has each day's line of days.csv."""
        status = {datetime.date.fromisoformat(date): row["status"] for date, row in rows.items()}
        staged: dict[str, Path | None] = dict.fromkeys(self.run_names(list(status)))
        dates = [date for date in status if status[date] != FAILED]
        scores: Rows = []
        summary_scores: Rows = []
        if dates and self.config.validation:
            parts = (tables.dated(self._part(date), self.config.label(date)) for date in dates)
            held_out = pa.concat_tables(parts)
            scores = self._scores(
                {name: held_out[name].to_numpy() for name in held_out.column_names}
            )
            staged[_VALIDATION] = self._csv([tables.validation_table(held_out)])
        elif dates:
            for surface in self.surfaces.of_run(dates):
                staged[surface.name] = self.surfaces.stage(surface, self._part)
        if dates and self.summaries:
            summary_scores = self._stage_summaries(dates, staged)
        for name, listed in ((_SCORES, scores), (_SUMMARY_SCORES, summary_scores)):
            if listed:
                columns = dict.fromkeys(key for row in listed for key in row)
                staged[name] = self._csv([tables.rows_table(listed, list(columns))])
        staged[_GEOMETRY] = self.viewer.write_geometry(self.folder.staging.new_path())
        days = list(rows.values())
        staged[_DAYS] = self._csv([tables.rows_table(days, columns_of(days))])
        return staged, scores, summary_scores

    def _scores(self, held_out: Mapping[str, np.ndarray]) -> Rows:
        return [
            {"model": self.config.model.name, "species": name} | summarise(own)
            for name, own in by_species(held_out, self.config.model.species_names).items()
        ]

    def _stage_summaries(self, dates: list[datetime.date], staged: dict[str, Path | None]) -> Rows:
        paths = {date: self.folder.root / _sketch_name(date) for date in dates}
        summariser, targets = Summariser(self.config, self.plan.dataset, paths), self.plan.targets
        scores: Rows = []
        if targets and targets.dates is None:
            for stem, parts in summariser.at_targets(targets).items():
                staged[self.summaries[stem]] = self._csv(parts)
        else:
            for stem, table in summariser.by_series(self._part).items():
                staged[self.summaries[stem]] = self._csv([pa.Table.from_pandas(table)])
                if self.config.validation:
                    scores += [{"summary": stem} | row for row in self._scores(as_held_out(table))]
        for name in self.summaries.values():
            if staged[name] is None:
                log.warning(
                    "no %s: the run has too few consecutive years, or days in a period", name
                )
        return scores

    def _part(self, date: datetime.date) -> pa.Table:
        return read_part(self.folder.root, date)

    def _csv(self, parts: Iterable[pa.Table]) -> Path:
        return self.folder.staging.write(CsvWriter().chunks(parts))
