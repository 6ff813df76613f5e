"""The key `data`, which takes a DataFrame or an xarray object in place of a `path`."""

import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd

from downscaler.errors import InputError
from downscaler.given import GivenData
from downscaler.inputs.text.frames import parquet_bytes

Place = tuple[str, ...]

# The sections that take it. A star is any name.
_MONITORS = (("stations",), ("networks", "*"))
_TABLES = (
    *_MONITORS,
    *((*place, "sites") for place in _MONITORS),
    ("validation",),
    ("prediction",),
)
_SPECIES = ("model", "species", "*")
_GRIDS = (("grid",), ("proxies", "*"), _SPECIES)


def with_data_as_paths(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which each `data` is a `path` to a file in memory.

    An object that two of a fit's sections share is one file, as one path would be.
    """
    files: dict[int, GivenData] = {}

    def visit(section: Any, place: Place) -> Any:
        name = ".".join(place)
        if _is_data(section) and _is_among(place, _SPECIES):
            section = {"data": section}
        if any(map(_is_data, section if isinstance(section, list | tuple) else [section])):
            home = next((place[:end] for end in (3, 2, 1) if _takes_data(place[:end])), None)
            mend = f"Give one as {'.'.join(home)}.data." if home else "Remove it."
            raise InputError(f"{name}: this key takes no DataFrame or array. {mend}")
        if not isinstance(section, Mapping):
            return section
        section = dict(section)
        if _takes_data(place) and (data := section.pop("data", None)) is not None:
            if section.get("path") is not None:
                raise InputError(f"{name}: give path or data, not both.")
            if _is_array(data) and not _is_among(place, *_GRIDS):
                raise InputError(f"{name}.data: give a DataFrame, as from .to_dataframe().")
            shared = {} if place == ("prediction",) else files
            if id(data) not in shared:
                shared[id(data)] = _as_file(data, place)
            section["path"] = [shared[id(data)]]
        return {key: visit(value, (*place, str(key))) for key, value in section.items()}

    return visit(keys, ())


def has_data(section: Any) -> bool:
    """Of keys from `with_data_as_paths`."""
    if isinstance(section, Mapping | list | tuple):
        return any(map(has_data, section.values() if isinstance(section, Mapping) else section))
    return isinstance(section, GivenData)


def _as_file(data: Any, place: Place) -> GivenData:
    name = ".".join((*place, "data"))
    try:
        if isinstance(data, pd.DataFrame | pd.Series):
            return GivenData.of(name, parquet_bytes(pd.DataFrame(data)))
        if _is_array(data):
            from downscaler.inputs.grids.netcdf.arrays import dataset_view

            return GivenData.of(name, dataset_view(data))
    except UnicodeError:  # whose own words would quote a cohort
        problem = "some of its text is not valid Unicode. Decode or drop that column"
    except ValueError as error:
        problem = str(error).rstrip(".")
    else:
        arrays = ", or an xarray DataArray or Dataset" * _is_among(place, *_GRIDS)
        problem = f"give a pandas DataFrame{arrays}, not {type(data).__name__}. A file goes in path"
    raise InputError(f"{name}: {problem}.")


def _is_array(value: Any) -> bool:
    xarray = sys.modules.get("xarray")  # which whoever has such an object has imported
    return xarray is not None and isinstance(value, xarray.DataArray | xarray.Dataset)


def _is_data(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) or _is_array(value)


def _takes_data(place: Place) -> bool:
    return _is_among(place, *_TABLES, *_GRIDS)


def _is_among(place: Place, *patterns: Place) -> bool:
    return any(
        all(wanted in ("*", key) for wanted, key in zip(pattern, place, strict=True))
        for pattern in patterns
        if len(pattern) == len(place)
    )
