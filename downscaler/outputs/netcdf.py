"""Predictions as CF netCDF: a grid where there is a lattice, and otherwise time series."""

import datetime
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from downscaler.geometry.lattice import Lattice
from downscaler.geometry.projection import ProjectedChart
from downscaler.geometry.projection_fit import Graticule, identify_projection
from downscaler.geometry.sphere import EARTH_RADIUS_KM

Coordinate = tuple[tuple[str, ...], np.ndarray, dict[str, str]]
"""Its dimensions, values and attributes."""

_EPOCH = datetime.date(1970, 1, 1)
_UNITS = {"ug/m3": "ug m-3"}
_NORTH = {"standard_name": "latitude", "units": "degrees_north"}
_EAST = {"standard_name": "longitude", "units": "degrees_east"}
_TIME = {
    "standard_name": "time",
    "long_name": "day in local standard time",
    "units": "days since 1970-01-01",
    "calendar": "standard",
    "axis": "T",
}
_LONG_NAMES = {
    "Prediction": "point prediction",
    "Median": "median of the predictive distribution",
    "Uncertainty": "standard deviation of the predictive distribution",
}


def write_netcdf(
    path: Path,
    days: Iterable[tuple[datetime.date, pa.Table]],
    lattice: Lattice | None,
    units: str | None,
    title: str,
) -> None:
    """Write a day at a time. Raises OSError if the write fails.

    Every table has the same rows: string labels, `Latitude`, `Longitude`, then the values.
    With a lattice, row i is cell i.
    """
    import netCDF4  # slow to load, and most runs never need it

    with _as_os_error(path):
        dataset = netCDF4.Dataset(Path(path).absolute(), "w", format="NETCDF4")
    try:
        with _as_os_error(path):
            dataset.setncatts({"Conventions": "CF-1.8", "title": title, "source": "downscaler"})
            dataset.history = "Written by downscale fit"  # with no time, so that the bytes repeat
            dataset.createDimension("time", None)
            time = dataset.createVariable("time", "i4", ("time",))
            time.setncatts(_TIME)
        variables: dict[str, Any] = {}
        for at, (date, table) in enumerate(days):
            with _as_os_error(path):
                variables = variables or _define(dataset, table, lattice, units)
                time[at] = (date - _EPOCH).days
                for column, variable in variables.items():
                    values = table[column].to_numpy()
                    variable[at] = values if lattice is None else _on_grid(values, lattice)
    except BaseException:
        with suppress(RuntimeError, OSError):
            dataset.close()
        raise
    with _as_os_error(path):
        dataset.close()


@contextmanager
def _as_os_error(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # the library's word for a full disk
        raise OSError(f"cannot write {path}: {error}") from error


def _define(
    dataset: Any, table: pa.Table, lattice: Lattice | None, units: str | None
) -> dict[str, Any]:
    """Write the coordinates, and make a variable for each column of values."""
    space = ("location",) if lattice is None else ("y", "x")
    shared = _locations(dataset, table) if lattice is None else _grid(dataset, lattice)
    chunk = [1, *(len(dataset.dimensions[name]) for name in space)]
    variables = {}
    for column in table.column_names[table.column_names.index("Longitude") + 1 :]:
        variable = dataset.createVariable(
            _name(column), "f4", ("time", *space), fill_value=np.nan, chunksizes=chunk
        )
        # A day is written once, so a cache would only hold memory.
        variable.set_var_chunk_cache(size=1)
        variable.setncatts(column_attributes(column, units) | shared)
        variables[column] = variable
    return variables


def column_attributes(column: str, units: str | None) -> dict[str, str]:
    column, _, species = column.partition(" ")
    if species:
        return column_attributes(column, units) | {"species": species}
    kind, _, number = column.partition("_")
    if kind == "Exceedance":
        threshold = f"{number} {units}" if units else number
        return {"long_name": f"probability of exceeding {threshold}", "units": "1"}
    if number.startswith("Bias"):
        return {"long_name": f"{column.replace('_', ' ').lower()}, on the transformed scale"}
    name = f"{number} quantile of the predictive distribution" if kind == "Quantile" else column
    keys = {"long_name": _LONG_NAMES.get(column, name)}
    return keys | {"units": _UNITS.get(units, units)} if units else keys


def _name(column: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", column)


def _put(
    dataset: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray, keys: dict[str, str]
) -> None:
    gaps = np.nan if np.isnan(values).any() else None
    variable = dataset.createVariable(name, "f8", dimensions, fill_value=gaps)
    variable.setncatts(keys)
    variable[:] = values


def _on_grid(values: np.ndarray, lattice: Lattice, under: np.ndarray | None = None) -> np.ndarray:
    grid = np.full(lattice.shape, np.nan, values.dtype) if under is None else under.copy()
    grid[lattice.rows, lattice.columns] = values
    return grid


def grid_coordinates(lattice: Lattice) -> tuple[dict[str, Coordinate], dict[str, Any] | None]:
    """`latitude` and `longitude`; and if the projection is known, `x`, `y` and CF's mapping."""
    height, width = lattice.shape
    projection, coordinates = identify_projection(lattice), dict[str, Coordinate]()
    latitude = longitude = mapping = None
    if isinstance(projection, ProjectedChart):
        axes = projection.metres(np.arange(height), np.arange(width))
        for name, metres in zip("xy", axes, strict=True):
            keys = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
            coordinates[name] = (name,), metres, keys | {"axis": name.upper()}
        latitude, longitude = np.round(projection.degrees(*np.indices(lattice.shape)), 6)
        mapping = projection.grid_mapping()
    elif isinstance(projection, Graticule):
        # A grid mapping wants just one variable of each standard name.
        for name, known in (("x", _EAST), ("y", _NORTH)):
            axis = known["standard_name"]
            keys = {"long_name": axis, "units": known["units"], "axis": name.upper()}
            coordinates[name] = (name,), getattr(projection, axis), keys
        east = (projection.longitude + 180) % 360 - 180
        longitude, latitude = np.meshgrid(east, projection.latitude)
        mapping = {"grid_mapping_name": "latitude_longitude", "earth_radius": 1e3 * EARTH_RADIUS_KM}
    coordinates["latitude"] = ("y", "x"), _on_grid(lattice.latitude, lattice, latitude), _NORTH
    coordinates["longitude"] = ("y", "x"), _on_grid(lattice.longitude, lattice, longitude), _EAST
    return coordinates, mapping


def _grid(dataset: Any, lattice: Lattice) -> dict[str, str]:
    for name, size in zip("yx", lattice.shape, strict=True):
        dataset.createDimension(name, size)
    coordinates, mapping = grid_coordinates(lattice)
    for name, coordinate in coordinates.items():
        _put(dataset, name, *coordinate)
    shared = {"coordinates": "latitude longitude"}
    if mapping is None:
        return shared
    dataset.createVariable("crs", "i4").setncatts(mapping)
    return shared | {"grid_mapping": "crs"}


def _locations(dataset: Any, table: pa.Table) -> dict[str, str]:
    dataset.featureType = "timeSeries"
    dataset.createDimension("location", table.num_rows)
    # Labels may repeat, and CF wants a unique id.
    number = dataset.createVariable("location", "i4", ("location",))
    number.setncatts({"cf_role": "timeseries_id", "long_name": "number of the location, from 1"})
    number[:] = np.arange(1, table.num_rows + 1)
    _put(dataset, "latitude", ("location",), table["Latitude"].to_numpy(), _NORTH)
    _put(dataset, "longitude", ("location",), table["Longitude"].to_numpy(), _EAST)
    names = ["latitude", "longitude"]
    taken = {"time", "location", *_LONG_NAMES}
    for column in table.column_names[: table.column_names.index("Latitude")]:
        name = _name(column)
        while name in taken or name in names or not name[:1].isalpha():
            name = f"label_{name}"
        label = dataset.createVariable(name, str, ("location",))
        label.long_name = column
        label[:] = np.array([text or "" for text in table[column].to_pylist()], dtype=object)
        names.append(name)
    return {"coordinates": " ".join(names)}
