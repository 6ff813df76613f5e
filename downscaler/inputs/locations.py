"""Places to predict at: a user's own, counties, or Census tracts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from downscaler.inputs.census import KEY, read_census
from downscaler.inputs.download import cached_tracts
from downscaler.inputs.sources import TableSource
from downscaler.inputs.table import Table

SHIPPED_COUNTIES = Path(__file__).with_name("counties.csv")


@dataclass(frozen=True, eq=False)
class Locations:
    """Points in degrees. `labels` maps output columns, in order, to object arrays of str."""

    latitude: np.ndarray
    longitude: np.ndarray
    labels: dict[str, np.ndarray]
    files: list[Path]


def read_locations(source: TableSource) -> Locations:
    """Every row of a user's file, in order, repeats included."""
    table = Table(source.files(KEY), source, ("latitude", "longitude"), KEY)
    latitude, longitude = np.hstack([batch.coordinates() for batch in table.batches()])
    return Locations(latitude, longitude, {}, table.files)


def read_counties(path: Path | None) -> Locations:
    """The counties of a Census file, or else those of the 2022 Gazetteer."""
    path = path or SHIPPED_COUNTIES
    return Locations(*read_census(path, "county"), [path])


def read_tracts(path: Path | None, vintage: Literal[2010, 2020] = 2020) -> Locations:
    """The tracts of a Census file, or else all those of `vintage`, downloaded once."""
    path = path or cached_tracts(vintage)
    return Locations(*read_census(path, "tract"), [path])
