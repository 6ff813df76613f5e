"""Which days to fit, and from which observations."""

import bisect
import datetime
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from downscaler.covariates.sites import Sites
from downscaler.dataset.categories import coded
from downscaler.dataset.dataset import UNFITTED, Dataset
from downscaler.dataset.targets import Targets
from downscaler.errors import InputError
from downscaler.fitting.tasks import DayTask, Fit, PoolTask
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.monitors.stations import covariates_in
from downscaler.models.base import Day, Digest, FitError, Model, Network, PooledModel
from downscaler.models.settings import ModelSettings
from downscaler.streams import Purpose, stream

LENDING_DAYS = 30


@dataclass(frozen=True, eq=False)
class FoldModel:
    """The model as one fold's training readings settle it, with their log offsets.

    `limits` has what a year's value must reach to exceed each threshold, if it is cut first.
    """

    settings: ModelSettings
    model: Model | PooledModel
    limits: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """`folds` has the fold that holds out each monitor row: 0 for none, as in prediction.

    `settings` and `model` serve a prediction. A validation fits those of `by_fold`, which may have
    other log offsets.
    """

    dataset: Dataset
    settings: ModelSettings
    model: Model | PooledModel
    folds: np.ndarray
    targets: Targets | None
    window: tuple[datetime.date, datetime.date] | None = None
    by_fold: Mapping[int, FoldModel] = field(default_factory=dict)

    def settings_of(self, fold: int) -> ModelSettings:
        return self.by_fold[fold].settings if fold else self.settings

    def model_of(self, fold: int) -> Model | PooledModel:
        return self.by_fold[fold].model if fold else self.model

    @cached_property
    def possible_dates(self) -> list[datetime.date]:
        """The days that have something to predict or to score, whatever the window."""
        if self.targets is None:
            return [date for date, rows in self._rows.items() if self.folds[rows].any()]
        if self.targets.dates is not None:
            return np.unique(self.targets.dates).tolist()
        return self.dataset.dates

    @cached_property
    def dates(self) -> list[datetime.date]:
        """The days to fit. Those outside the window still lend, so it changes no day's result."""
        first, last = self.window or (datetime.date.min, datetime.date.max)
        return [date for date in self.possible_dates if first <= date <= last]

    @cached_property
    def _rows(self) -> dict[datetime.date, np.ndarray]:
        return _rows_by_date(self.dataset.monitors)

    @cached_property
    def _reading_rows(self) -> dict[datetime.date, np.ndarray]:
        """Of the data set's `readings`. Each `Day` is made of these."""
        return _rows_by_date(self.dataset.readings) if self.dataset.folds else self._rows

    @cached_property
    def _day(self) -> Callable[[datetime.date], Day]:
        """Neighbouring days share their lenders, so the last few are kept."""
        return lru_cache(LENDING_DAYS + 2)(
            lambda date: self._read_day(date, self.dataset.readings.iloc[self._readings_on(date)])
        )

    @cached_property
    def _training_dates(self) -> Callable[[int], list[datetime.date]]:
        dates = self._reading_rows
        return cache(lambda fold: [date for date in dates if len(self._training(date, fold))])

    @cached_property
    def unfitted(self) -> np.ndarray:
        """The monitor rows that some fold leaves out of its fit."""
        rows = self.dataset.monitors
        return rows[UNFITTED].to_numpy() if UNFITTED in rows else np.zeros(len(rows), bool)

    def label(self, date: datetime.date) -> datetime.date | int:
        return self.dataset.domain.label(date)

    def rows(self, date: datetime.date) -> np.ndarray:
        """The positions of a day's rows in the data set's `monitors`."""
        return self._rows.get(date, np.empty(0, dtype=int))

    @cached_property
    def fold_numbers(self) -> list[int]:
        """The folds of a validation, or just 0 for a prediction."""
        return [0] if self.targets else np.unique(self.folds[self.folds > 0]).tolist()

    def folds_on(self, date: datetime.date) -> list[int]:
        """The folds that hold out a reading of this day, or just 0 for a prediction."""
        folds = self.folds[self.rows(date)]
        return [0] if self.targets else np.unique(folds[folds > 0]).tolist()

    def monitored_days(self) -> Iterator[Day]:
        """Every day that has monitors, in or out of the window."""
        return map(self._monitored, self._rows)

    def check_pools(self, seed: int) -> None:
        """Refuse data that the pooled fit of any fold would, for being too much or too little."""
        for task in self._pool_tasks(self._digests):
            try:
                with threadpool_limits(1):
                    task.model.check_pool(task.days, stream(seed, Purpose.FIT))
            except FitError as error:
                raise InputError(f"{self.settings.name}, {task.name}: {error}.") from None

    def pool_tasks(self) -> Iterator[PoolTask]:
        """The pooled fit of each fold."""
        digests = self._digests
        del self.__dict__["_digests"]  # kept since the check, and of no use after these tasks
        return self._pool_tasks(digests)

    @cached_property
    def _digests(self) -> dict[int, dict[datetime.date, Digest]]:
        """By fold. Each day's field is read, reduced to its monitors and let go, once for all the
        folds that have the same model and the same values."""
        digests: dict[int, dict[datetime.date, Digest]] = {fold: {} for fold in self.fold_numbers}
        with threadpool_limits(1):
            for date in self._reading_rows:
                observed: dict[tuple[int, int, bytes], Digest] = {}
                for fold in self.fold_numbers:
                    day, model = self._to_observe(date, fold), self._pooled_model(fold)
                    key = id(model), fold * self._is_revised(fold), day.values.tobytes()
                    with suppress(FitError):  # such a day fails in its own right
                        if key not in observed:
                            observed[key] = model.observe(day)
                        digests[fold][date] = observed[key]
        return digests

    def _to_observe(self, date: datetime.date, fold: int) -> Day:
        """A zero that the fold doesn't fit has no offset for it, and must not fail the day."""
        day, transform = self._seen_by(date, fold), self.settings_of(fold).transform
        if transform.stations != "log" or transform.offset:
            return day
        values, fitted = np.where(day.values > 0, day.values, 1.0), self._training(date, fold)
        values[fitted] = day.values[fitted]
        return replace(day, values=values)

    def _pooled_model(self, fold: int) -> PooledModel:
        model = self.model_of(fold)
        assert isinstance(model, PooledModel)
        return model

    def _pool_tasks(self, digests: dict[int, dict[datetime.date, Digest]]) -> Iterator[PoolTask]:
        for fold, by_date in digests.items():
            days = (digest.take(self._training(date, fold)) for date, digest in by_date.items())
            yield PoolTask(self._pooled_model(fold), fold, tuple(days))

    def monitors(self, date: datetime.date) -> pd.DataFrame:
        return self.dataset.monitors.iloc[self.rows(date)]

    def fitted_readings(self, date: datetime.date, fold: int, network: str | None) -> pd.DataFrame:
        """The rows of a network, or with None of the reference, as a fold's `Day` has them."""
        if network is not None:
            return self._network_readings(network, date)
        return self.dataset.readings.iloc[self._readings_on(date)[self._training(date, fold)]]

    def targets_on(self, date: datetime.date) -> Targets | None:
        return self.targets and self.targets.on(date)

    def is_sparse(self, date: datetime.date) -> bool:
        """Whether the day has so few monitors that its prior comes from other days."""
        return self.model.borrows(self._monitored(date))

    def task(self, date: datetime.date) -> DayTask:
        """A day's fit for each of its folds, with all the data that they need."""
        folds = self.folds[self.rows(date)]
        dated = self.targets and self.targets.dates is not None
        dated_sites = self.targets.on(date).sites() if self.targets and dated else None

        fits, day = [], self._monitored(date)
        for fold in self.folds_on(date):
            training = self._fitted(date, fold)
            lending_dates = self._lenders(date, fold) if self.model.borrows(training) else []
            lenders = tuple(self._fitted(lending, fold) for lending in lending_dates)
            held_out = day.take(np.flatnonzero(folds == fold)) if fold else None
            fits.append(Fit(fold, training, lenders, held_out))
        return DayTask(date, tuple(fits), dated_sites)

    def _readings_on(self, date: datetime.date) -> np.ndarray:
        return self._reading_rows.get(date, np.empty(0, dtype=int))

    def _monitored(self, date: datetime.date) -> Day:
        """With the rows and the values of `monitors`."""
        if not (folds := self.dataset.folds):
            return self._day(date)
        scored = pd.Index(folds.scored[self.rows(date)])
        rows = pd.Index(self._readings_on(date)).get_indexer(scored)
        return replace(self._day(date).take(rows), values=self.monitors(date)["value"].to_numpy())

    def _is_revised(self, fold: int) -> bool:
        return bool(self.dataset.folds and len(self.dataset.folds.training[fold].revised))

    def _seen_by(self, date: datetime.date, fold: int) -> Day:
        """All the day's readings, with the fold's own annual values."""
        if not (self.dataset.folds and self._is_revised(fold)):
            return self._day(date)
        return self._read_day(date, self.dataset.folds.as_seen_by(fold, self._readings_on(date)))

    def _fitted(self, date: datetime.date, fold: int) -> Day:
        return self._seen_by(date, fold).take(self._training(date, fold))

    def _read_day(self, date: datetime.date, monitors: pd.DataFrame) -> Day:
        field: np.ndarray | None
        if self.dataset.grid:
            cells, field = monitors["cell"].to_numpy(), self.dataset.field(date)
        else:
            cells = np.arange(len(monitors))
            field = monitors["model"].to_numpy() if "model" in monitors else None
        xyz = to_xyz(monitors["latitude"].to_numpy(), monitors["longitude"].to_numpy())
        species = monitors["species"].cat.codes.to_numpy(int) if "species" in monitors else None
        sites = Sites(xyz, cells, covariates=self._covariates(monitors), species=species)
        values = monitors["value"].to_numpy()
        stores = self.dataset.proxies.items()
        proxies = {name: store.field(date) for name, store in stores if date in store.dates}
        networks = {name: self._network(name, date) for name in self.dataset.networks}
        layers = coded(self.dataset.layers(date), self.dataset.domain.categories)
        return Day(date, sites, values, field, layers, networks, proxies)

    def _covariates(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        return coded(covariates_in(rows), self.dataset.domain.categories)

    @cached_property
    def _network_rows(self) -> dict[str, dict[pd.Timestamp, np.ndarray]]:
        return {name: rows.groupby("date").indices for name, rows in self.dataset.networks.items()}

    def _network_readings(self, name: str, date: datetime.date) -> pd.DataFrame:
        numbers = self._network_rows[name].get(pd.Timestamp(date), np.empty(0, int))
        return self.dataset.networks[name].iloc[numbers]

    def _network(self, name: str, date: datetime.date) -> Network:
        rows = self._network_readings(name, date)
        xyz = to_xyz(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
        cells = rows["cell"].to_numpy() if "cell" in rows else np.zeros(len(rows), int)
        paired = rows["model"].to_numpy() if "model" in rows else None
        return Network(Sites(xyz, cells, paired, self._covariates(rows)), rows["value"].to_numpy())

    def _training(self, date: datetime.date, fold: int) -> np.ndarray:
        """Which of the day's readings the fold fits."""
        rows, folds = self._readings_on(date), self.dataset.folds
        return np.flatnonzero(folds.is_fitted(fold, rows)) if folds else np.arange(len(rows))

    def _lenders(self, date: datetime.date, fold: int) -> list[datetime.date]:
        """The latest earlier days with monitors, so that new days leave old fits as they are.

        Later days make up the number at the start of a run.
        """
        usable = [lending for lending in self._training_dates(fold) if lending != date]
        first = max(bisect.bisect(usable, date) - LENDING_DAYS, 0)
        return usable[first : first + LENDING_DAYS]


def _rows_by_date(table: pd.DataFrame) -> dict[datetime.date, np.ndarray]:
    groups = table.groupby("date").indices
    return {date.date(): groups[date] for date in sorted(groups)}
