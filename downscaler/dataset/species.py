"""Several species in one run: each one's grid, and the station file's `species` role."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError
from scipy.spatial import KDTree

from downscaler.errors import InputError
from downscaler.file_cache import FileCache
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.netcdf.file import is_netcdf
from downscaler.inputs.grids.source import GridSource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.monitors.stations import Stations
from downscaler.models.base import layer_name
from downscaler.models.registry import FOR_SPECIES
from downscaler.models.settings import ModelSettings, OwnGrid
from downscaler.run_log import RunLogger
from downscaler.settings import nearest

log = RunLogger(__name__)

_SAME_CELL_KM = 0.2  # centroids may be rounded to three decimals in one file and not in another


def read_grids(
    source: GridSource,
    species: Mapping[str, str | OwnGrid],
    folder: Path,
    covariates: Sequence[str],
    cache: FileCache,
) -> GridStore:
    """The run's grid. With species, the first one's, which has them all among its layers."""
    if not species:
        return read_grid(source, folder, covariates, cache)
    stores: dict[str, GridStore] = {}
    for number, (name, given) in enumerate(species.items()):
        (species_folder := folder / f"species{number}").mkdir()
        try:
            extra = () if number else covariates
            store = read_grid(_source(source, given), species_folder, extra, cache)
            stores[name] = _aligned(store, next(iter(stores.values()), store))
        except InputError as error:
            key, message = f"model.species.{name}", str(error)
            if isinstance(given, str):
                message = message.replace("grid.columns.value", key)
            raise InputError(f"{key}: {message}") from None
    first = next(iter(stores.values()))
    return replace(
        first,
        files=list(dict.fromkeys(file for store in stores.values() for file in store.files)),
        covariates=first.covariates | {layer_name(name): store for name, store in stores.items()},
    )


def _source(shared: GridSource, given: object) -> GridSource:
    keys: dict[str, Any]
    if isinstance(given, OwnGrid):
        keys = given.model_dump(exclude_none=True)
    elif is_netcdf(shared.files("grid")[0]):
        keys = {"variable": given}
    else:
        keys = {"columns": shared.declared | {"value": given}}
    try:
        return GridSource.model_validate(dict(shared) | keys)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            suggestion = nearest(key, GridSource.model_fields)
            raise InputError(f"unknown key {key}. {suggestion}") from None
        raise InputError(f"{key}: {first['msg'].removeprefix('Value error, ')}.") from None


def _aligned(store: GridStore, first: GridStore) -> GridStore:
    """With its cells in the order of the first species' grid."""
    files, mend = f"{store.files[0]} and {first.files[0]}", "Give every species the same"
    if odd := set(store.dates) ^ set(first.dates):
        raise InputError(f"only one of {files} has {min(odd)}. {mend} days.")
    if store.units and first.units and store.units != first.units:
        raise InputError(f"{files} are in {store.units} and {first.units}. {mend} units.")
    cells_xyz, wanted = (to_xyz(grid.latitude, grid.longitude) for grid in (store, first))
    apart_km, order = KDTree(cells_xyz).query(wanted)
    if len(cells_xyz) != len(wanted) or apart_km.max() > _SAME_CELL_KM:
        raise InputError(f"{files} have different cells. {mend} grid.")
    return replace(store, order=order)


def with_species(
    stations: Stations, key: str, model: ModelSettings, paired_columns: Sequence[str]
) -> Stations:
    """Only the rows of the model's species, which become categories in the model's order."""
    table, names = stations.table, model.species_names
    present = list(table["species"].unique()) if "species" in table else []
    if not names:
        if len(present) > 1:
            raise InputError(
                f"{stations.files[0]} has {len(present)} species, and model {model.name} "
                f"fits one. Set model.name to {FOR_SPECIES}, or give it one species' rows."
            )
        return replace(stations, table=table.drop(columns="species", errors="ignore"))
    for name in names:
        if name not in present and (key == "stations" or not set(names) & set(present)):
            raise InputError(
                f"model.species: {stations.files[0]} has no usable row of {name}. "
                f"Its species are {', '.join(present[:20])}."
            )
    wanted = table["species"].isin(names)
    if unlisted := [name for name in present if name not in names]:
        log.warning("%s: %s not in model.species, so dropped", key, ", ".join(unlisted[:20]))
    table = table[wanted].assign(species=lambda kept: pd.Categorical(kept["species"], names))
    for column in paired_columns:
        if (negative := table[f"covariate {column}"] < 0).any():
            first = table[negative].iloc[0]
            raise InputError(
                f"{first['file']}, line {first['line']}: {column} is negative. Give a model value "
                "of zero or more; or, to use the column as it is, list it in brackets."
            )
    dropped = stations.dropped + Counter(other_species=int(np.sum(~wanted)))
    return replace(stations, table=table, dropped=dropped)
