"""Which days to fit, and from which observations."""

import bisect
import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from downscaler.covariates.sites import Sites
from downscaler.geometry.sphere import to_xyz
from downscaler.models.base import Day, Model
from downscaler.pipeline.dataset import Dataset
from downscaler.pipeline.targets import Targets
from downscaler.pipeline.tasks import Fit, Task

LENDING_DAYS = 30


@dataclass(frozen=True, eq=False)
class Plan:
    """`folds` has the fold that holds out each monitor row: 0 for none, as in prediction."""

    dataset: Dataset
    model: Model
    folds: np.ndarray
    targets: Targets | None

    @cached_property
    def dates(self) -> list[datetime.date]:
        if self.targets is None:
            return [date for date, rows in self._rows.items() if self.folds[rows].any()]
        if self.targets.dates is not None:
            return np.unique(self.targets.dates).tolist()
        return self.dataset.dates

    @cached_property
    def _rows(self) -> dict[datetime.date, np.ndarray]:
        groups = self.dataset.monitors.groupby("date").indices
        return {date.date(): groups[date] for date in sorted(groups)}

    def rows(self, date: datetime.date) -> np.ndarray:
        return self._rows.get(date, np.empty(0, dtype=int))

    def monitors(self, date: datetime.date) -> pd.DataFrame:
        return self.dataset.monitors.iloc[self.rows(date)]

    def targets_on(self, date: datetime.date) -> Targets | None:
        return self.targets and self.targets.on(date)

    def task(self, date: datetime.date) -> Task:
        day, folds = self._day(date), self.folds[self.rows(date)]
        targets = self.targets_on(date)
        own_sites = targets.sites() if targets and targets.model is not None else None

        fits, days = [], {date: day}
        for fold in [0] if targets else np.unique(folds[folds > 0]).tolist():
            training = day.take(self._training(date, fold))
            others = []
            for other in self._lenders(date, fold) if self.model.borrows(training) else ():
                if other not in days:
                    days[other] = self._day(other)
                others.append(days[other].take(self._training(other, fold)))
            held_out = day.take(np.flatnonzero(folds == fold)) if fold else None
            fits.append(Fit(fold, training, tuple(others), held_out))
        return Task(date, tuple(fits), own_sites)

    def _day(self, date: datetime.date) -> Day:
        monitors, grid = self.monitors(date), self.dataset.grid
        field: np.ndarray | None
        if grid:
            cells, field = monitors["cell"].to_numpy(), grid.field(date)
        else:
            cells = np.arange(len(monitors))
            field = monitors["model"].to_numpy() if "model" in monitors else None
        xyz = to_xyz(monitors["latitude"].to_numpy(), monitors["longitude"].to_numpy())
        return Day(date, Sites(xyz, cells), monitors["value"].to_numpy(), field)

    def _training(self, date: datetime.date, fold: int) -> np.ndarray:
        return np.flatnonzero(self.folds[self.rows(date)] != (fold or -1))

    def _lenders(self, date: datetime.date, fold: int) -> list[datetime.date]:
        """The latest earlier days with monitors, so that new days leave old fits as they are.

        Later days make up the number at the start of a run.
        """
        usable = [one for one in self._rows if one != date and len(self._training(one, fold))]
        first = max(bisect.bisect(usable, date) - LENDING_DAYS, 0)
        return usable[first : first + LENDING_DAYS]
