"""The grid's lattice, and which observations lie on it."""

from collections import Counter

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from downscaler.errors import InputError
from downscaler.geometry.lattice import Lattice, LatticeError
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.grids.source import GridSource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.monitors.stations import Stations
from downscaler.models.base import Domain
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_RESOLUTION_TOLERANCE = 0.15  # a projection's scale strays this far from 1 over a continent


def diameter_km(latitude: np.ndarray | pd.Series, longitude: np.ndarray | pd.Series) -> float:
    return max(float(np.linalg.norm(np.ptp(to_xyz(latitude, longitude), axis=0))), 1.0)


def lattice_of(grid: GridStore) -> Lattice:
    try:
        with threadpool_limits(1):  # its matrices are too small to share out
            return grid.lattice or recover_lattice(grid.latitude, grid.longitude)
    except LatticeError as error:
        raise InputError(
            f"{grid.files[0]}: {error}. The grid must be the centroids of one regular grid, "
            "in degrees: check grid.columns."
        ) from None


def grid_domain(source: GridSource, grid: GridStore) -> Domain:
    lattice = lattice_of(grid)
    measured, given = lattice.resolution_km, source.resolution_km
    if given and abs(given / measured - 1) > _RESOLUTION_TOLERANCE:
        raise InputError(
            f"grid.resolution_km is {given:g}, but the centroids in {grid.files[0]} are "
            f"{measured:.3g} km apart. Correct the key, or remove it."
        )
    shape = f"{lattice.shape[1]} columns by {lattice.shape[0]} rows"
    cells = f"{len(grid.latitude):,} cells of {given or measured:.3g} km"
    log.info("grid: %s (%s), %s to %s", cells, shape, grid.dates[0], grid.dates[-1])
    return Domain(diameter_km(grid.latitude, grid.longitude), lattice, given or measured)


def is_repeated(table: pd.DataFrame) -> pd.Series:
    """A copy of a row would pass for proof that the instruments have no noise."""
    return table.filter(["date", "latitude", "longitude", "species", "value"]).duplicated()


def on_grid(table: pd.DataFrame, grid: GridStore | None, lattice: Lattice | None) -> pd.DataFrame:
    """As `usable`, but whatever their values, and with nothing counted or refused."""
    if grid is None or lattice is None:
        return table
    table = table[table["date"].isin(pd.to_datetime(grid.dates))]
    places = table[["latitude", "longitude"]].drop_duplicates()
    places = places.assign(cell=lattice.locate(places["latitude"], places["longitude"]))
    table = table.merge(places, how="left")
    return table[table["cell"] >= 0]


def usable(
    stations: Stations, key: str, grid: GridStore | None, lattice: Lattice | None
) -> tuple[pd.DataFrame, Counter[str]]:
    """The observations on the grid's days and in its cells, and a count of all the others."""
    table, dropped = stations.table, Counter(stations.dropped)
    repeated = is_repeated(table)
    dropped["repeated_value"], table = int(repeated.sum()), table[~repeated]
    if grid is None or lattice is None:
        return table, +dropped
    on_a_grid_day = table["date"].isin(pd.to_datetime(grid.dates))
    if not on_a_grid_day.any():
        raise InputError(
            f"{stations.files[0]} ({table['date'].min().date()} to {table['date'].max().date()}) "
            f"and {grid.files[0]} ({grid.dates[0]} to {grid.dates[-1]}) have no day in common. "
            f"Check the files, {key}.date_format and grid.date_format."
        )
    dropped["day_not_in_grid"] = int((~on_a_grid_day).sum())
    table = table[on_a_grid_day]

    places = table.drop_duplicates(["latitude", "longitude"])
    places = places.assign(cell=lattice.locate(places["latitude"], places["longitude"]))
    outside = places[places["cell"] < 0]
    if len(outside):
        first = outside.iloc[0]
        account = (
            f"{len(outside):,} of {len(places):,} monitors lie outside the grid, the first at "
            f"{first['file']}, line {first['line']} "
            f"({first['latitude']:.8g}, {first['longitude']:.8g})"
        )
        if 2 * len(outside) > len(places):
            raise InputError(
                f"{account}. The grid spans latitudes {grid.latitude.min():.1f} to "
                f"{grid.latitude.max():.1f} and longitudes {grid.longitude.min():.1f} to "
                f"{grid.longitude.max():.1f}. Are latitude and longitude swapped in {key}.columns "
                "or grid.columns, or do western longitudes lack their minus sign? If the file "
                "just covers a wider region, cut it down to the grid's."
            )
        log.warning("%s; they are dropped", account)
    table = table.merge(places[["latitude", "longitude", "cell"]], how="left")
    dropped["outside_grid"] = int((table["cell"] < 0).sum())
    return table[table["cell"] >= 0], +dropped
