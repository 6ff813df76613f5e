"""Which layers of a day are kept for the report's maps."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.fitting.plan import Plan
from downscaler.inputs.grids.portable import grid_files
from downscaler.outputs.tables import SPECIES
from downscaler.outputs.views import (
    GEOMETRY,
    MONITORS,
    Layer,
    Layers,
    view_name,
    write_geometry,
    write_view,
)
from downscaler.products.base import Delivery, Product
from downscaler.products.days import FittedDay, HeldDays
from downscaler.products.sizes import RowSizes
from downscaler.store.folder import STATE

LATTICE = f"{STATE}/lattice"
_MAPPED = ("Prediction", "Uncertainty", "Additive_Bias", "Multiplicative_Bias")


@dataclass(frozen=True)
class Views(Product):
    plan: Plan
    sizes: RowSizes

    @cached_property
    def _shared(self) -> dict[str, np.ndarray]:
        grid, targets = self.plan.dataset.grid, self.plan.targets
        fixed = targets.locations if targets and targets.dates is None and self._public else None
        both = {"grid": grid, "targets": fixed}.items()
        return {name: np.column_stack([at.latitude, at.longitude]) for name, at in both if at}

    @property
    def _public(self) -> bool:
        """A cohort's addresses are not."""
        return not (self.plan.targets and self.plan.targets.cohort)

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        dataset = self.plan.dataset
        cells = len(dataset.grid.latitude) * (len(dataset.species) or 1) if dataset.grid else 0
        return days_to_fit * 2 * (cells + self.sizes.rows * self.sizes.values)

    def day_names(self, date: datetime.date) -> list[str]:
        return [f"{STATE}/{view_name(date)}"]

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        layers: Layers = {}
        for species in self.plan.dataset.species or ("",):
            by_quantity = self._inputs(day.date, species)
            if self._public:
                by_quantity |= self._results(day.table, species)
            layers |= {(quantity, species): layer for quantity, layer in by_quantity.items()}
        write_view(into.path(self.day_names(day.date)[0]), layers, list(self._shared.values()))

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [f"{STATE}/{GEOMETRY}", *self._lattice_files]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        write_geometry(into.path(self.run_names(held.dates)[0]), list(self._shared.values()))
        for name, content in self._lattice_files.items():
            into.chunks(name, [content()])

    @property
    def _lattice_files(self) -> dict[str, Callable[[], bytes]]:
        """The rows, columns and projection of predicted cells, if the grid's file states them."""
        grid, targets = self.plan.dataset.grid, self.plan.targets
        if not (grid and grid.lattice and targets and targets.lattice):
            return {}
        cells = replace(grid, dates=(), files=[], covariates={}, day_files={}, numbers=None)
        return {f"{LATTICE}/{name}": content for name, content in grid_files(cells).items()}

    def _inputs(self, date: datetime.date, species: str) -> dict[str, Layer]:
        rows, dataset = self.plan.monitors(date), self.plan.dataset
        monitors = rows[rows["species"] == species] if species else rows
        layers = {MONITORS: _at_rows(monitors, "value")}
        if (field := dataset.field_of(date, species)) is not None:
            layers["CMAQ"] = Layer(self._shared["grid"], field)
        elif (paired := self.plan.targets_on(date)) and paired.model is not None and self._public:
            where = paired.locations
            layers["CMAQ"] = Layer(np.column_stack([where.latitude, where.longitude]), paired.model)
        elif (column := dataset.model_column(species)) in rows:
            layers["CMAQ"] = _at_rows(rows, column)
        return layers

    def _results(self, table: pa.Table, species: str) -> dict[str, Layer]:
        rows = pc.equal(table[SPECIES], species).to_numpy() if species else slice(None)
        places = self._shared.get("targets")
        if places is None:
            places = np.column_stack([table["Latitude"], table["Longitude"]])[rows]
        names = {"predicted": "Prediction", "sd": "Uncertainty"}
        names |= {n: n for n in table.column_names if n in _MAPPED or n.startswith("Exceedance_")}
        return {
            names[column]: Layer(places, table[column].to_numpy()[rows])
            for column in table.column_names
            if column in names
        }


def _at_rows(rows: pd.DataFrame, column: str) -> Layer:
    return Layer(rows[["latitude", "longitude"]].to_numpy(), rows[column].to_numpy())
