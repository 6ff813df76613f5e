"""The CF layout: variables for latitude, longitude and time."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.geometry.graticule import fit_graticule
from downscaler.geometry.lattice import Chart
from downscaler.geometry.projection import ProjectedChart, projector
from downscaler.inputs.grids.netcdf.cf_time import time_axis
from downscaler.inputs.grids.netcdf.file import Averaging, Variable, attribute, choose_variable
from downscaler.inputs.grids.netcdf.levels import surface_level
from downscaler.inputs.grids.size import check_cells
from downscaler.inputs.units import FILL_VALUE

_AXES = {
    "latitude": ("degrees?_?n(orth)?", ("lat", "latitude", "xlat", "nav_lat")),
    "longitude": ("degrees?_?e(ast)?", ("lon", "long", "longitude", "xlong", "nav_lon")),
}
_MISFIT_CELLS = 0.02  # between the centroids and a grid mapping that is believed
_PROFILE_SIDE = 16  # cells each way, which is plenty for a median


def cf_fields(dataset: Any) -> dict[str, Any]:
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if np.issubdtype(variable.dtype, np.number)
        and not any(is_axis(variable, axis) for axis in _AXES)
        and not getattr(variable, "is_coordinate", False)  # which only an xarray object says
        and not name.endswith(("_bnds", "_bounds"))
        and _coordinates(dataset, variable)
    }


def cf_variable(dataset: Any, path: Path, wanted: str | None, level: int | None) -> Variable:
    if not (fields := cf_fields(dataset)):
        raise InputError(
            f"grid.path: {path} has no variable on a grid of latitude and longitude variables. "
            "Give them one or two dimensions, and the units degrees_north and degrees_east."
        )
    name = choose_variable(path, fields, wanted)
    field = fields[name]
    north, east = _coordinates(dataset, field)
    spanned = north.dimensions[-2:] + east.dimensions[-2:]
    plane = [dimension for dimension in field.dimensions if dimension in spanned]
    shape = [len(dataset.dimensions[dimension]) for dimension in plane]
    check_cells(path, shape[0] * shape[1])
    latitude, longitude = (_spread(coordinate, plane, shape) for coordinate in (north, east))
    clock = time_axis(dataset, field, plane, path)
    along = clock.dimensions if clock else ()
    surface, warnings = _levels(dataset, field, plane, along, level, path)
    fixed = surface | dict.fromkeys(plane, slice(None))

    def read(at: int) -> Any:
        steps = fixed | dict(zip(along, clock.indices[at] if clock else (), strict=True))
        return field[tuple(steps.get(dimension, 0) for dimension in field.dimensions)]

    times, step = (clock.times, clock.step_minutes) if clock else (None, None)
    chart: Chart | None = None
    if (np.abs(latitude) <= 90).all() and np.isfinite(longitude).all():
        if north.ndim == 1:
            chart = fit_graticule(latitude, longitude)
        else:
            chart = _mapped_chart(dataset, field, latitude, longitude, shape)
    units = attribute(field, "units")
    return Variable(
        *(name, units, latitude, longitude, chart, times, step, read, tuple(shape)),
        averaging=(clock and clock.averaging) or Averaging(),
        warnings=warnings,
    )


def _levels(
    dataset: Any,
    field: Any,
    plane: list[str],
    along: tuple[str, ...],
    level: int | None,
    path: Path,
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The index to take along the one other dimension that the field may have; and a warning,
    if that is not where the file says that the surface is."""
    sizes = zip(field.dimensions, field.shape, strict=True)
    unknown = [(name, size) for name, size in sizes if size != 1 and name not in (*plane, *along)]
    if level and level > (unknown[0][1] if unknown else 1):
        raise InputError(f"grid.level: {field.name} in {path} has no level {level}. Lower it.")
    if not unknown:
        return {}, ()
    name, size = unknown[0]
    index, inverted = (level - 1 if level else None), False
    if not level and len(unknown) == 1:
        index, inverted = surface_level(dataset, field, name, lambda: _profile(field, plane, name))
    if index is None or len(unknown) > 1:
        raise InputError(
            f"grid.variable: {field.name} in {path} has {size} steps along {name}, and it is not "
            "clear that any is the surface. If they are levels, set grid.level to the surface's "
            "position, from 1; if they are times, add a variable in 'hours since' a date; or else "
            "keep one of them."
        )
    warning = (
        f"the values of {field.name} in {path} show that {name} is labelled upside down, so level "
        f"{index + 1} of {size} is read as the surface. Set the key level to choose another"
    )
    return {name: index}, (warning,) * inverted


def _profile(field: Any, plane: list[str], vertical: str) -> np.ndarray:
    """The median on each level, (levels,), of some cells at the last time: the first may be
    unfilled. NaN where a level has no value, or can't be read."""
    sizes = dict(zip(field.dimensions, field.shape, strict=True))
    wanted = {name: slice(None, None, -(-sizes[name] // _PROFILE_SIDE)) for name in plane}
    wanted[vertical] = slice(None)
    try:
        sample = field[tuple(wanted.get(name, -1) for name in sizes)]
    except (RuntimeError, OSError, IndexError):  # which the reading of its days reports
        return np.full(sizes[vertical], np.nan)
    columns = np.moveaxis(sample, [name for name in sizes if name in wanted].index(vertical), 0)
    values = np.ma.masked_invalid(columns.reshape(sizes[vertical], -1).astype(float))
    return np.ma.filled(np.ma.median(np.ma.masked_greater(values, FILL_VALUE), axis=1), np.nan)


def is_axis(variable: Any, axis: str) -> bool:
    units, names = _AXES[axis]
    if standard := attribute(variable, "standard_name"):
        return standard.lower() == axis
    stated = attribute(variable, "units").lower()
    return bool(re.fullmatch(units, stated)) or variable.name.lower() in names


def _coordinates(dataset: Any, field: Any) -> tuple[Any, ...]:
    """The field's latitude and longitude variables, or nothing if they don't span a plane."""
    listed = attribute(field, "coordinates").split()
    variables = sorted(dataset.variables.values(), key=lambda variable: variable.name not in listed)
    within = [
        variable
        for variable in variables
        if variable.ndim in (1, 2, 3) and set(variable.dimensions) <= set(field.dimensions)
    ]
    axes = tuple(next(filter(partial(is_axis, axis=axis), within), None) for axis in _AXES)
    spanned = {name for axis in axes if axis is not None for name in axis.dimensions[-2:]}
    return axes if all(axis is not None for axis in axes) and len(spanned) == 2 else ()


def _spread(coordinate: Any, plane: list[str], shape: list[int]) -> np.ndarray:
    """WRF repeats its coordinates at every time."""
    degrees = np.ma.filled(coordinate[0 if coordinate.ndim == 3 else ...].astype(float), np.nan)
    if coordinate.dimensions[-2:][0] != plane[0]:
        return np.broadcast_to(degrees.T, shape).ravel()
    return np.broadcast_to(degrees.reshape(shape[0], -1), shape).ravel()


def _mapped_chart(
    dataset: Any, field: Any, latitude: np.ndarray, longitude: np.ndarray, shape: list[int]
) -> ProjectedChart | None:
    """The chart of the grid mapping, if it puts the centroids in even rows and columns."""
    import pyproj

    mapping = dataset.variables.get(attribute(field, "grid_mapping"))
    if mapping is None or min(shape) < 2:
        return None
    try:
        crs = pyproj.CRS.from_cf({key: mapping.getncattr(key) for key in mapping.ncattrs()})
        if not crs.is_projected:
            return None
        x, y = projector(definition := crs.to_wkt())(longitude, latitude)
    except (RuntimeError, KeyError, ValueError):
        return None  # the centroids alone will do
    if not np.isfinite([x, y]).all():
        return None
    for height, width in (shape, shape[::-1]):
        steps = np.ptp(x) / (width - 1), np.ptp(y) / (height - 1)
        chart = ProjectedChart(definition, x.min(), y.min(), *steps)
        positions = np.array(chart(latitude, longitude))
        if np.abs(positions - np.rint(positions)).max() < _MISFIT_CELLS:
            return chart
    return None
