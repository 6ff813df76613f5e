"""What products are made from: a day as it is fitted, and the days that a folder holds."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather

from downscaler.fitting.plan import Plan
from downscaler.fitting.tasks import Fitted
from downscaler.outputs import tables
from downscaler.stats.distributions.interleaved import interleave
from downscaler.store.folder import STATE


@dataclass(frozen=True)
class FittedDay:
    plan: Plan
    date: datetime.date
    fits: Sequence[Fitted]  # one for each fold

    @cached_property
    def table(self) -> pa.Table:
        """The day's predictions; or in a validation, its held-out observations."""
        plan = self.plan
        if targets := plan.targets_on(self.date):
            columns, species = self.fits[0].columns, plan.dataset.species
            return tables.predictions_table(targets.table, targets.inside, columns, species)
        folds = plan.folds[plan.rows(self.date)]
        rows = plan.monitors(self.date)[folds > 0]
        assessed = {
            name: self.in_file_order([fit.columns[name] for fit in self.fits])
            for name in self.fits[0].columns
        }
        places = {"Latitude": rows["latitude"], "Longitude": rows["longitude"]}
        if "species" in rows:
            places[tables.SPECIES] = rows["species"].to_numpy(str)
        return pa.table(places | {"fold": folds[folds > 0], "observed": rows["value"]} | assessed)

    def in_file_order(self, by_fold: list[Any]) -> np.ndarray:
        """From an array for each fit to one with the rows of `table`."""
        if self.plan.targets:
            return by_fold[0]
        folds = self.plan.folds[self.plan.rows(self.date)]
        return interleave(by_fold, folds[folds > 0])


@dataclass(frozen=True, eq=False)
class HeldDays:
    """`dates` are those that did not fail."""

    root: Path
    dates: list[datetime.date]

    def table(self, date: datetime.date) -> pa.Table:
        return feather.read_table(self.root / table_name(date), memory_map=False)


def stored_rows(paths: Sequence[Path], rows: np.ndarray | slice) -> np.ndarray:
    """(days, rows, columns), from a stored array a day. Only those rows are read."""
    days = np.empty((len(paths), *np.load(paths[0], "r")[rows].shape), np.float32)
    for day, path in zip(days, paths, strict=True):
        day[:] = np.load(path, "r")[rows]
    return days


def stored_name(date: datetime.date, ending: str) -> str:
    return f"{STATE}/days/{date}.{ending}"


def table_name(date: datetime.date) -> str:
    return stored_name(date, "arrow")


def marginals_name(date: datetime.date) -> str:
    return stored_name(date, "npy")
