"""A grid's cells as rows and columns, and which cell holds a point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from downscaler.geometry.sphere import to_xyz

Chart = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Latitude and longitude in degrees to fractional (row, column), whole at the centroids."""

MAX_POSITIONS = 200_000_000  # rows times columns; a 1 km national grid has 20 million


class LatticeError(ValueError):
    """The centroids are not those of one regular grid."""


def name_centroid(latitude: float, longitude: float) -> str:
    """A centroid as the user would find it in their file."""
    return f"the centroid at latitude {latitude:.8g}, longitude {longitude:.8g}"


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells of a grid, which may be clipped to any shape.

    Attributes
    ----------
    latitude, longitude : (cells,) centroids in degrees. A cell's number is its position here.
    rows, columns : (cells,) from 0; rows rise northward and columns eastward.
    chart : need only be right over the cells. It must be picklable.
    shape : (rows, columns) of the rectangle round the cells.
    index : that rectangle, holding cell numbers, and -1 where the grid is clipped.
    resolution_km : the median ground distance between adjacent centroids.
    longest_step_km : the largest such distance.
    """

    latitude: np.ndarray
    longitude: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    chart: Chart
    shape: tuple[int, int] = field(init=False)
    index: np.ndarray = field(init=False, repr=False)
    resolution_km: float = field(init=False)
    longest_step_km: float = field(init=False)

    def __post_init__(self) -> None:
        index = self._build_index()
        steps_km = np.concatenate(_steps_km(index, to_xyz(self.latitude, self.longitude)))
        if steps_km.size == 0:
            raise LatticeError("no two cells of the grid are adjacent")
        object.__setattr__(self, "shape", index.shape)
        object.__setattr__(self, "index", index)
        object.__setattr__(self, "resolution_km", float(np.median(steps_km)))
        object.__setattr__(self, "longest_step_km", float(steps_km.max()))

    @cached_property
    def steps_km(self) -> tuple[float, float]:
        """The median distance from row to row, and from column to column."""
        xyz = to_xyz(self.latitude, self.longitude)
        across, up = (
            np.median(s) if s.size else self.resolution_km for s in _steps_km(self.index, xyz)
        )
        return float(up), float(across)

    def locate(self, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
        """The number of the cell that holds each point, or -1 where no cell does."""
        latitude, longitude = np.broadcast_arrays(
            np.asarray(latitude, dtype=float), np.asarray(longitude, dtype=float)
        )
        cells = np.full(latitude.shape, -1, dtype=np.int32)
        on_earth = (np.abs(latitude) <= 90) & np.isfinite(longitude)
        cells[on_earth] = self._locate(latitude[on_earth], longitude[on_earth])
        return cells

    def _locate(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        row, column = (np.floor(axis + 0.5) for axis in self.chart(latitude, longitude))
        boxed = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        cells = np.full(latitude.shape, -1, dtype=np.int32)
        cells[boxed] = self.index[row[boxed].astype(np.intp), column[boxed].astype(np.intp)]
        # A chart may fold a distant place back onto the grid, so the ground has the last word.
        hits = np.flatnonzero(cells >= 0)
        centroids = to_xyz(self.latitude[cells[hits]], self.longitude[cells[hits]])
        away_km = np.linalg.norm(to_xyz(latitude[hits], longitude[hits]) - centroids, axis=1)
        cells[hits[away_km > self.longest_step_km]] = -1
        return cells

    def _build_index(self) -> np.ndarray:
        if min(self.rows.min(), self.columns.min()) < 0:
            raise ValueError("rows and columns count from 0")
        height, width = int(self.rows.max()) + 1, int(self.columns.max()) + 1
        if height * width > MAX_POSITIONS:
            raise LatticeError(
                f"the centroids span {height:,} rows by {width:,} columns, "
                f"beyond the limit of {MAX_POSITIONS:,} cells"
            )
        numbers = np.arange(self.rows.size, dtype=np.int32)
        index = np.full((height, width), -1, dtype=np.int32)
        index[self.rows, self.columns] = numbers
        kept = index[self.rows, self.columns]
        if (displaced := np.flatnonzero(kept != numbers)).size:
            first, second = (
                name_centroid(self.latitude[cell], self.longitude[cell])
                for cell in (displaced[0], kept[displaced[0]])
            )
            raise LatticeError(f"{first} and {second} fall in one cell")
        return index


def _steps_km(index: np.ndarray, xyz: np.ndarray) -> list[np.ndarray]:
    """The distances between centroids that are adjacent in a row, and in a column."""
    steps = []
    for here, there in ((index[:, :-1], index[:, 1:]), (index[:-1], index[1:])):
        both = (here >= 0) & (there >= 0)
        chord = xyz.take(here[both], axis=0) - xyz.take(there[both], axis=0)
        steps.append(np.sqrt(np.einsum("ij,ij->i", chord, chord)))
    return steps
