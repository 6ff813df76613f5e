"""An xarray object, seen as the `netCDF4.Dataset` that it would be saved as.

Nothing is copied, and an array that is itself lazy is read a time step at a time.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from downscaler.inputs.grids.netcdf.cf import is_axis

_EPOCH = "seconds since 1970-01-01"
_IOAPI = ("TSTEP", "LAY", "ROW", "COL")
_CRS_ATTRIBUTES = ("crs", "crs_wkt", "crs_proj4", "proj4", "proj4_srs", "pyproj_srs")
_PLANE = {"x": "x|col|easting|west_east|rlon", "y": "y|row|northing|south_north|rlat"}
_METRES = {"m|met(er|re)s?": 1.0, "km|kilomet(er|re)s?": 1000.0}


@dataclass(frozen=True, eq=False)
class _Attributed:
    attrs: dict[str, Any]

    def ncattrs(self) -> list[str]:
        return list(self.attrs)

    def getncattr(self, name: str) -> Any:
        return self.attrs[name]

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("attrs", ()):
            raise AttributeError(name)
        return self.attrs[name]


@dataclass(frozen=True, eq=False)
class _VariableView(_Attributed):
    """`dimensions` may be in another order than the array's, and may add some of length 1."""

    name: str
    array: xr.Variable
    dimensions: tuple[str, ...]
    is_coordinate: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.sizes.get(name, 1) for name in self.dimensions)

    @property
    def ndim(self) -> int:
        return len(self.dimensions)

    @property
    def size(self) -> int:
        return self.array.size

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, key: Any) -> np.ma.MaskedArray:
        keys = () if key is ... else key if isinstance(key, tuple) else (key,)
        wanted = dict(zip(self.dimensions, keys, strict=False))
        chosen = self.array.isel(wanted, missing_dims="ignore").compute()
        values = chosen.transpose(*self.dimensions, missing_dims="ignore").to_numpy()
        if values.dtype.kind != "f":
            return np.ma.masked_array(values, copy=True)
        # A packed variable states its range in packed numbers, which xarray leaves as they are.
        stated = {} if {"scale_factor", "add_offset"} & set(self.array.encoding) else self.attrs
        ends = stated.get("valid_min", -np.inf), stated.get("valid_max", np.inf)
        invalid = np.isnan(values)
        with suppress(ValueError, TypeError):
            low, high = np.asarray(stated.get("valid_range", ends), values.dtype)
            invalid |= (values < low) | (values > high)
        return np.ma.masked_array(values, invalid, copy=True)


@dataclass(frozen=True, eq=False)
class DatasetView(_Attributed):
    variables: dict[str, _VariableView]
    dimensions: dict[str, range]

    def __getitem__(self, name: str) -> _VariableView:
        return self.variables[name]


def dataset_view(given: xr.DataArray | xr.Dataset) -> DatasetView:
    """Raises `ValueError` for a projection that can't be understood."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name="value" if given.name is None else str(given.name))
    # Arrays that were opened raw still have their fill values and scale factors. The decoder
    # can't take the types of pandas, of which only periods and times with a zone are of use.
    of_pandas = {k: v for k, v in given.variables.items() if not isinstance(v.dtype, np.dtype)}
    dataset = xr.decode_cf(
        given.drop_vars(of_pandas), decode_times=False, decode_coords=False, decode_timedelta=False
    )
    clocks = {
        name: clock
        for name, array in {**dataset.variables, **of_pandas}.items()
        if (clock := _as_numbers(str(name), array)) is not None
    }
    dataset, attrs = _placed(dataset), dict(dataset.attrs)
    if clocks and "TFLAG" not in dataset and _has_degrees(dataset):
        attrs.pop("GDTYP", None)  # it came from the I/O API, and has been given coordinates
    along = {name for array in clocks.values() for name in array.dims}
    variables = {}
    for name, array in {**dataset.variables, **clocks}.items():
        dimensions = tuple(sorted(map(str, array.dims), key=lambda name: name not in along))
        if "GDTYP" in attrs and {"ROW", "COL"} <= set(dimensions) <= set(_IOAPI):
            dimensions = dimensions if name in dataset.coords else _IOAPI
        variables[str(name)] = _view(dataset, name, array, dimensions)
    sizes = {str(name): range(size) for name, size in given.sizes.items()}
    return DatasetView(attrs, variables, sizes)


def _view(
    dataset: xr.Dataset, name: Any, array: xr.Variable, dimensions: tuple[str, ...] = ()
) -> _VariableView:
    attrs = {"coordinates": " ".join(map(str, dataset.coords))}
    # xarray moves these out of the attributes.
    moved = ("coordinates", "grid_mapping", "bounds", "climatology")
    attrs |= {key: array.encoding[key] for key in moved if array.encoding.get(key)}
    return _VariableView(attrs | array.attrs, str(name), array, dimensions, name in dataset.coords)


def _as_numbers(name: str, array: xr.Variable) -> xr.Variable | None:
    """A variable of times of any kind, in CF's units; None for any other variable."""
    is_dated = isinstance(array.dtype, pd.PeriodDtype) or array.dtype.kind == "M"
    if not (array.size and (is_dated or (array.dtype.kind in "OSUT" and array.ndim < 3))):
        return None
    values = np.ravel(array.to_index() if array.ndim == 1 else array.to_numpy())
    if isinstance(values[0], cftime.datetime):
        calendar = values[0].calendar
        seconds = cftime.date2num(values, _EPOCH, calendar)
    elif is_dated or re.search("time|date|day", name.lower()):
        if not is_dated or values.dtype.kind == "O":
            values = np.char.replace(values.astype(str), "_", "T")  # as WRF spells them
        try:
            calendar, seconds = "standard", _seconds(values)
        except ValueError:
            return None
    else:
        return None
    attrs = array.attrs | {"units": _EPOCH, "calendar": calendar}
    return xr.Variable(array.dims, np.reshape(seconds, array.shape), attrs, array.encoding)


def _seconds(values: np.ndarray) -> np.ndarray:
    """Since 1970. Times with a zone go to UTC, unless they are all midnights, and so dates."""
    if values.dtype.kind == "U" and all(" 00:00:00" in text for text in values):
        values = np.array([text[:10] for text in values])
    times = pd.to_datetime(values, format="ISO8601", utc=True)
    return ((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1)).to_numpy()


def _has_degrees(dataset: xr.Dataset) -> bool:
    views = [_view(dataset, *variable) for variable in dataset.variables.items()]
    return all(any(is_axis(view, axis) for view in views) for axis in ("latitude", "longitude"))


def _placed(dataset: xr.Dataset) -> xr.Dataset:
    """With latitudes and longitudes, if it has only x, y and a projection."""
    axes = [_plane_axis(dataset, axis) for axis in _PLANE]
    if _has_degrees(dataset) or None in axes or (crs := _projection(dataset)) is None:
        return dataset
    x, y = (_in_units_of(crs, dataset[name]) for name in axes)
    if crs.is_geographic and not crs.is_derived:
        return dataset.assign_coords(longitude=(axes[0], x), latitude=(axes[1], y))
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(*np.meshgrid(x, y))
    placed = dataset.assign_coords(
        latitude=(axes[::-1], latitude),
        longitude=(axes[::-1], longitude),
        crs=((), 0, {"crs_wkt": crs.to_wkt()}),
    )
    return placed.assign({name: placed[name].assign_attrs(grid_mapping="crs") for name in placed})


def _plane_axis(dataset: xr.Dataset, axis: str) -> Any:
    for name in dataset.indexes.keys() & set(dataset.dims):
        standard = dataset[name].attrs.get("standard_name") == f"projection_{axis}_coordinate"
        if standard or re.fullmatch(_PLANE[axis], str(name).lower()):
            return name
    return None


def _in_units_of(crs: pyproj.CRS, axis: xr.DataArray) -> np.ndarray:
    values, units = axis.to_numpy().astype(float), str(axis.attrs.get("units")).strip().lower()
    for spelling, metres in _METRES.items():
        if crs.is_projected and re.fullmatch(spelling, units):
            return values * (metres / crs.axis_info[0].unit_conversion_factor)
    return values


def _projection(dataset: xr.Dataset) -> pyproj.CRS | None:
    """From a CF grid mapping, as rioxarray also keeps it; or else from an attribute."""
    holders = [*(array.attrs for array in dataset.variables.values()), dataset.attrs]
    try:
        for attrs in holders:
            if {"grid_mapping_name", "spatial_ref"} & attrs.keys():
                return pyproj.CRS.from_cf(attrs)
        stated = (attrs[key] for attrs in holders for key in _CRS_ATTRIBUTES if key in attrs)
        return next(map(pyproj.CRS.from_user_input, stated), None)
    except (RuntimeError, KeyError) as error:
        raise ValueError(
            f"its projection can't be read ({error}). Correct it, or add latitude and longitude"
        ) from None
