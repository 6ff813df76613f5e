"""A grid run's predictions as an xarray Dataset, which reads a day's file when it is needed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from downscaler.errors import InputError
from downscaler.geometry.lattice import Lattice, LatticeError
from downscaler.geometry.recovery import recover_lattice
from downscaler.inputs.grids.portable import open_grid
from downscaler.outputs.netcdf import column_attributes, grid_coordinates
from downscaler.outputs.tables import SPECIES
from downscaler.products.views import LATTICE
from downscaler.results.tables import FinishedRun


def lazy_dataset(run: FinishedRun) -> xr.Dataset:
    run.predicted_days()
    if (locations := run.config["prediction"]["locations"]) != "grid":
        raise InputError(
            f"{run.root} has prediction.locations: {locations}, and only a grid makes an array. "
            "Use predictions(), or run `downscale predict` with locations: grid."
        )
    return xr.open_dataset(run, engine=_Predictions)  # type: ignore[arg-type]


class _Predictions(BackendEntrypoint):
    def open_dataset(self, run: Any, *, drop_variables: Any = None) -> xr.Dataset:
        first = run.day(run.dates[0])
        species = first[SPECIES].unique().to_pylist() if SPECIES in first.column_names else []
        lattice = _lattice(run, *_centroids(first, len(species) or 1))
        coordinates: dict[str, Any] = {"time": np.array(run.dates, "M8[D]").astype("M8[ns]")}
        coordinates |= {"species": species} if species else {}
        dimensions, variables = (*coordinates, "y", "x"), {}
        shape = (*map(len, coordinates.values()), *lattice.shape)
        axes, mapping = grid_coordinates(lattice)
        coordinates |= axes | ({"crs": ((), 0, mapping)} if mapping else {})
        for column in first.drop_columns(["Latitude", "Longitude"]).column_names:
            if column != SPECIES:
                values = indexing.LazilyIndexedArray(_Column(run, column, lattice, shape))
                encoding = {"grid_mapping": "crs"} if mapping else {}
                attributes = column_attributes(column, run.record["units"])
                variables[column] = xr.Variable(dimensions, values, attributes, encoding)
        return xr.Dataset(variables, coordinates, {"model": run.config["model"]["name"]})


@dataclass(eq=False)
class _Column(BackendArray):
    """`shape` is (days, rows, columns), with any species after the days."""

    run: FinishedRun
    name: str
    lattice: Lattice
    shape: tuple[int, ...] = ()
    dtype = np.dtype(np.float32)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """Each axis has its own index: a number, a slice or an array."""
        wanted = [np.arange(size)[index] for size, index in zip(self.shape, key, strict=True)]
        days, *within = map(np.atleast_1d, wanted)
        values = np.empty([len(days), *map(len, within)], self.dtype)
        for number, day in enumerate(days):
            values[number] = self._field(self.run.dates[day])[np.ix_(*within)]
        return values.reshape([len(index) for index in wanted if np.ndim(index)])

    def _field(self, label: str) -> np.ndarray:
        table, lattice = self.run.day(label), self.lattice
        per_cell = int(np.prod(self.shape[1:-2]))
        if not _has_centroids(lattice, *_centroids(table, per_cell)):
            raise InputError(
                f"{self.run.root} holds {label} at other cells than {self.run.dates[0]}. Use "
                "predictions(), or fit all its days on one grid."
            )
        field = np.full((per_cell, *lattice.shape), np.nan, self.dtype)
        by_cell = table[self.name].to_numpy().reshape(-1, per_cell)
        field[:, lattice.rows, lattice.columns] = by_cell.T
        return field.reshape(self.shape[1:])


def _centroids(table: pa.Table, rows_per_cell: int) -> list[np.ndarray]:
    return [table[name].to_numpy()[::rows_per_cell] for name in ("Latitude", "Longitude")]


def _has_centroids(lattice: Lattice, latitude: np.ndarray, longitude: np.ndarray) -> bool:
    return np.array_equal([lattice.latitude, lattice.longitude], [latitude, longitude])


def _lattice(run: FinishedRun, latitude: np.ndarray, longitude: np.ndarray) -> Lattice:
    """As the grid's file stated it, if the folder has that; or else from the centroids."""
    stated = open_grid(run.root / LATTICE).lattice if any(run.root.glob(f"{LATTICE}/*")) else None
    if stated and _has_centroids(stated, latitude, longitude):
        return stated
    try:
        return recover_lattice(latitude, longitude)
    except LatticeError as error:
        raise InputError(
            f"the rows and columns of {run.root} can't be found: {error}. Run its fit again, "
            "which stores them, or use predictions()."
        ) from None
