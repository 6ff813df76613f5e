"""A map's plane. On a grid it is the grid's own, so that cells are upright rectangles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from downscaler.geometry.graticule import GraticuleChart
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import EARTH_RADIUS_KM, to_degrees, to_xyz
from downscaler.inputs.places.boundaries import UNITED_STATES, boundaries

_MARGIN = 0.4  # how far outlines reach beyond the places, as a share of their span
_LOCAL_KM = 900  # a map narrower than this has county lines
_ANCHORS = 2000


@dataclass(frozen=True, eq=False)
class MapChart:
    """`places` are rows of latitude and longitude. The plane is in about km, east and north."""

    places: np.ndarray
    project: Callable[[np.ndarray], np.ndarray]
    lattice: Lattice | None = None

    @classmethod
    def around(cls, places: np.ndarray) -> "MapChart":
        """Of equal areas."""
        import pyproj

        latitude, longitude = _middle(places)
        radius = 1000 * EARTH_RADIUS_KM
        projection = pyproj.Proj(proj="laea", lat_0=latitude, lon_0=longitude, R=radius, units="km")
        return cls(places, lambda at: np.column_stack(projection(at[:, 1], at[:, 0])))

    @classmethod
    def of_grid(cls, lattice: Lattice) -> "MapChart":
        cells = np.column_stack([lattice.latitude, lattice.longitude])
        if isinstance(lattice.chart, GraticuleChart):
            return cls(cells, partial(_along_parallels, lattice), lattice)
        anchors = cells[np.random.default_rng(0).permutation(len(cells))[:_ANCHORS]]
        return cls(cells, partial(_near_the_grid, lattice, anchors), lattice)

    def plane(self, places: np.ndarray) -> np.ndarray:
        """NaN where the chart doesn't reach."""
        plane, known = np.full(places.shape, np.nan), np.isfinite(places).all(axis=1)
        if known.any():
            plane[known] = self.project(places[known].astype(float))
        return np.where(np.isfinite(plane).all(axis=1, keepdims=True), plane, np.nan)

    @cached_property
    def span_km(self) -> float:
        plane = self.plane(self.places)
        return float(max(*np.nanmax(plane, axis=0) - np.nanmin(plane, axis=0), 10.0))

    @cached_property
    def _window(self) -> tuple[float, ...]:
        """West, south, east and north."""
        low, high = self.places.min(axis=0), self.places.max(axis=0)
        margin = _MARGIN * max(high - low) + 0.1
        (south, west), (north, east) = low - margin, high + margin
        if 180 <= west < east:
            west, east = west - 360, east - 360
        elif east > 180 or west < -180:
            west, east = -181, 181
        return west, south, east, north

    def _within(self, shapes: np.ndarray) -> np.ndarray:
        """Cut to the window, and in steps short enough to bend with the chart."""
        _, south, _, north = self._window
        return shapely.segmentize(shapely.clip_by_rect(shapes, *self._window), (north - south) / 60)

    def rings(self, shapes: np.ndarray) -> "Rings":
        """Of polygons in longitude and latitude, or of None."""
        within = shapely.orient_polygons(self._within(shapes))
        parts, owners = shapely.get_parts(within, return_index=True)
        rings, of_part = shapely.get_rings(parts, return_index=True)
        degrees, of_ring = shapely.get_coordinates(rings, return_index=True)
        plane = self.plane(degrees[:, ::-1])
        kept = np.isfinite(plane[:, 0])
        sizes = np.bincount(of_ring[kept], minlength=len(rings))
        return Rings(plane[kept], sizes[sizes > 0], owners[of_part][sizes > 0])

    @cached_property
    def outlines(self) -> np.ndarray:
        """Of the states, and of other countries. A row of NaN ends each line."""
        abroad = [shape for code, shape in boundaries("countries").items() if code != UNITED_STATES]
        return self._lines([*boundaries("states").values(), *abroad])

    @cached_property
    def county_lines(self) -> np.ndarray:
        local = self.span_km < _LOCAL_KM
        return self._lines(list(boundaries("counties").values()) if local else [])

    def _lines(self, shapes: list[Any]) -> np.ndarray:
        rings = shapely.get_rings(shapely.get_parts(np.array(shapes, object)))
        degrees, numbers = shapely.get_coordinates(rings, return_index=True)
        leaps = np.append(0, np.cumsum(abs(np.diff(degrees[:, 0])) > 180))[: len(numbers)]
        _, numbers, sizes = np.unique(numbers + leaps, return_inverse=True, return_counts=True)
        whole = sizes[numbers] > 1
        if not whole.any():
            return np.empty((0, 2))
        numbers = np.unique(numbers[whole], return_inverse=True)[1]
        lines = shapely.get_parts(
            self._within(shapely.linestrings(degrees[whole], indices=numbers))
        )
        degrees, numbers = shapely.get_coordinates(lines, return_index=True)
        plane = self.plane(degrees[:, ::-1])
        across_a_seam = np.hypot(*np.diff(plane, axis=0).T) > max(self.span_km / 2, 100)
        ends = np.flatnonzero((np.diff(numbers) != 0) | across_a_seam) + 1
        return np.insert(plane, ends, np.nan, axis=0)


@dataclass(frozen=True, eq=False)
class Rings:
    """Each ring has the next `sizes` of the `vertices`, and belongs to the shape in `owners`."""

    vertices: np.ndarray
    sizes: np.ndarray
    owners: np.ndarray


def _middle(places: np.ndarray) -> tuple[float, float]:
    latitude, longitude = to_degrees(to_xyz(*places.T.astype(float)).mean(axis=0))
    return float(latitude), float(longitude)


def _along_parallels(lattice: Lattice, places: np.ndarray) -> np.ndarray:
    """The lattice's own chart, carried on beyond its edges."""
    assert isinstance(lattice.chart, GraticuleChart)
    parallels, meridians = lattice.chart.latitude_edges, lattice.chart.longitude_edges
    seam = (meridians[0] + meridians[-1]) / 2 - 180
    east = seam + (places[:, 1] - seam) % 360
    column, row = (
        make_interp_spline(edges, np.arange(len(edges)) - 0.5, k=1)(degrees)
        for edges, degrees in ((meridians, east), (parallels, places[:, 0]))
    )
    return np.column_stack([column, row]) * lattice.steps_km[::-1]


def _near_the_grid(lattice: Lattice, anchors: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A fitted chart bends and folds far from its cells, so is kept only where distances hold."""

    def plane(degrees: np.ndarray) -> np.ndarray:
        return np.column_stack(lattice.chart(*degrees.T)[::-1]) * lattice.steps_km[::-1]

    ground_km, nearest = KDTree(to_xyz(*anchors.T)).query(to_xyz(*places.T))
    drawn = plane(places)
    drawn_km = np.hypot(*(drawn - plane(anchors)[nearest]).T)
    sound = abs(drawn_km - ground_km) <= 0.35 * ground_km + lattice.resolution_km
    return np.where((sound & (ground_km < 2500))[:, None], drawn, np.nan)
