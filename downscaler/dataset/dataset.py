"""Monitors and grid, matched to each other."""

import dataclasses
import datetime
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from downscaler.dataset.screening.findings import findings
from downscaler.dataset.validation.folds import Folds
from downscaler.evaluation.gases import CriteriaPollutant
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.units import UnitName
from downscaler.models.base import Domain, layer_name

UNFITTED = "unfitted"
"""A column of `monitors` in a validation: the readings that some fold leaves out of its fit."""


@dataclass(frozen=True)
class Dataset:
    """`monitors` has the usable observations, with their `cell` and whether each is `second`:
    from the validation file. `places` has every distinct place of the station file."""

    monitors: pd.DataFrame
    places: pd.DataFrame
    grid: GridStore | None
    domain: Domain
    dropped: dict[str, Counter[str]]
    files: list[Path]
    units: UnitName | None
    pollutant: CriteriaPollutant | None
    grid_scale: float
    species: tuple[str, ...] = ()
    paired_columns: tuple[str, ...] = ()  # of each species' model values, in paired input
    name: str | None = None  # of what the monitors measure
    suspects: pd.DataFrame = dataclasses.field(default_factory=findings)
    networks: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)  # like `monitors`
    proxies: dict[str, GridStore] = dataclasses.field(default_factory=dict)
    clocks: dict[str, str] = dataclasses.field(default_factory=dict)  # how stamps were read
    folds: Folds | None = None  # of a validation
    conversion: float = 1.0  # from the monitors' units to `output.units`; the tables have had it

    @property
    def readings(self) -> pd.DataFrame:
        """`monitors`; or in a validation, all that any fold might fit."""
        return self.folds.readings if self.folds else self.monitors

    def fitted_by(self, fold: int) -> "Dataset":
        """With only the monitors that a fold is fitted to. Whatever shapes its predictions must be
        worked out from this, and never from the whole."""
        if not self.folds:
            return self
        return dataclasses.replace(self, monitors=self.folds.fitted(fold), folds=None)

    def model_column(self, species: str) -> str:
        """Where `monitors` would have the paired model values."""
        columns = dict(zip(self.species, self.paired_columns, strict=False))
        return f"covariate {columns[species]}" if columns else "model"

    def field(self, date: datetime.date) -> np.ndarray:
        """The grid's values in the run's units."""
        assert self.grid
        return self.grid.field(date) * np.float32(self.grid_scale * self.conversion)

    def field_of(self, date: datetime.date, species: str) -> np.ndarray | None:
        """A species' grid, if it has one; or with no species, the run's."""
        if self.grid and not species:
            return self.field(date)
        store = self.store_of(species)
        return store.field(date) * np.float32(self.conversion) if store else None

    def layers(self, date: datetime.date) -> dict[str, np.ndarray]:
        """The grid's covariates and its species' fields, of those that have the day."""
        stores = self.grid.covariates if self.grid else {}
        layers = {name: store.field(date) for name, store in stores.items() if date in store.dates}
        for name in layers.keys() & set(map(layer_name, self.species)):
            layers[name] = layers[name] * np.float32(self.conversion)
        return layers

    def store_of(self, species: str) -> GridStore | None:
        return self.grid.covariates.get(layer_name(species)) if self.grid and species else self.grid

    @property
    def dates(self) -> list[datetime.date]:
        return list(self.grid.dates) if self.grid else sorted(set(self.readings["date"].dt.date))
