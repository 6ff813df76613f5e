"""One set of places, with values that change from one day or period to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from downscaler.reporting.mapping.places import MapPlaces, picked, positions_in
from downscaler.reporting.mapping.scales import (
    CONCENTRATIONS,
    DIFFERENCE,
    ColourScale,
    is_mapped,
    scales_of,
)

MapColumns = dict[str, np.ndarray]

_SAMPLED = 12
_RENAMED = {
    "predicted": "Prediction",
    "observed": "Observed",
    "sd": "Uncertainty",
    "lower": "Lower",
    "upper": "Upper",
    "Quantile_0.025": "Lower",
    "Quantile_0.975": "Upper",
}


@dataclass(frozen=True, eq=False)
class Sheet:
    """`name` is the stem of its PNG. A frame is a day, a year or a period, and `read` gives its
    columns. `beside` are other values that its scales must allow for."""

    name: str
    title: str
    species: str
    units: str
    places: MapPlaces
    frames: list[str]
    read: Callable[[str], MapColumns]
    featured: str
    daily: bool = True
    beside: list[tuple[str, np.ndarray]] = field(default_factory=list)

    @cached_property
    def sample(self) -> dict[str, MapColumns]:
        return {frame: self.read(frame) for frame in sampled(self.frames, self.featured)}

    @cached_property
    def columns(self) -> list[str]:
        """Those that have any value."""
        pairs = (pair for frame in self.sample.values() for pair in frame.items())
        return list(dict.fromkeys(name for name, values in pairs if np.isfinite(values).any()))

    @cached_property
    def scales(self) -> dict[str, ColourScale]:
        frames = self.sample.values()
        pairs = [pair for frame in frames for pair in frame.items()]
        pairs += [
            (DIFFERENCE, frame["Prediction"] - frame["CMAQ"])
            for frame in frames
            if {"Prediction", "CMAQ"} <= frame.keys()
        ]
        scales = scales_of(pairs + self.beside, self.units)
        return {name: scales[name] for name in [*self.columns, DIFFERENCE] if name in scales}

    def decimals(self, column: str) -> int:
        """How many are shown. All concentrations have the same."""
        if column.startswith("Weight"):
            weights = self.sample[self.featured]["Weight"]
            return 0 if np.nanmax(weights) >= 1000 else 1 if np.nanmax(weights) >= 10 else 3
        if column.startswith("Exceedance_") or column.endswith("_Bias"):
            return self.scales[column].decimals
        digits = (self.scales[name].decimals for name in CONCENTRATIONS if name in self.scales)
        return next(digits, 2)

    @cached_property
    def box(self) -> list[float]:
        """Round the places that have a value."""
        frames = self.sample.values()
        mapped = [values for frame in frames for name, values in frame.items() if is_mapped(name)]
        return self.places.box(np.isfinite(mapped).sum(axis=0) > 0)


def sampled(frames: list[str], featured: str) -> list[str]:
    return sorted({featured, *(frames[int(k)] for k in np.linspace(0, len(frames) - 1, _SAMPLED))})


def columns_of(table: pd.DataFrame) -> MapColumns:
    """What a map shows of a table. Chances become percentages."""
    columns = {}
    for given in table:
        name = _RENAMED.get(given, given)
        shown = is_mapped(name) or name in ("Lower", "Upper", "Observed", "Weight")
        if (shown or name.startswith("Weight_Above_")) and table[given].dtype.kind in "fiu":
            percent = 100 if name.startswith("Exceedance_") else 1
            columns[name] = table[given].to_numpy(float) * percent
    if ("Lower" in columns) != ("Upper" in columns):
        return {name: values for name, values in columns.items() if name not in ("Lower", "Upper")}
    return columns


def columns_at(places: MapPlaces, table: pd.DataFrame) -> MapColumns:
    """NaN at a place that the table lacks."""
    rows = places.rows_in(positions_in(table))
    return {name: picked(values, rows) for name, values in columns_of(table).items()}
