"""Which layers of a day are kept for the report's maps."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.outputs.tables import SPECIES
from downscaler.outputs.views import Layer, Layers, write_geometry, write_view
from downscaler.pipeline.config import Config
from downscaler.pipeline.plan import Plan

_MAPPED = ("Prediction", "Uncertainty", "Additive_Bias", "Multiplicative_Bias")


@dataclass(frozen=True)
class Viewer:
    config: Config
    plan: Plan

    @cached_property
    def _shared(self) -> dict[str, np.ndarray]:
        grid, targets = self.plan.dataset.grid, self.plan.targets
        fixed = targets.locations if targets and targets.dates is None else None
        both = {"grid": grid, "targets": fixed}.items()
        return {name: np.column_stack([one.latitude, one.longitude]) for name, one in both if one}

    def write_geometry(self, path: Path) -> Path:
        write_geometry(path, list(self._shared.values()))
        return path

    def write_day(self, path: Path, date: datetime.date, table: pa.Table) -> Path:
        """`table` has the day's predictions, or its held-out observations."""
        layers: Layers = {}
        for species in self.config.model.species_names or ("",):
            own = self._inputs(date, species) | self._results(table, species)
            layers |= {(quantity, species): layer for quantity, layer in own.items()}
        write_view(path, layers, list(self._shared.values()))
        return path

    def _inputs(self, date: datetime.date, species: str) -> dict[str, Layer]:
        rows, dataset = self.plan.monitors(date), self.plan.dataset
        own = rows[rows["species"] == species] if species else rows
        layers = {"Monitors": _at_rows(own, "value")}
        if (field := dataset.field_of(date, species)) is not None:
            layers["CMAQ"] = Layer(self._shared["grid"], field)
        elif (column := self.config.model_column(species)) in rows:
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
