"""Places as they are drawn: as cells, as polygons, or else as dots."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from downscaler.inputs.places.boundaries import boundaries, county_names
from downscaler.inputs.places.states import STATES
from downscaler.outputs.area_shapes import AreaShapes
from downscaler.reporting.mapping.chart import MapChart, Rings

POSITION = ["Latitude", "Longitude"]
_COUNTY = ["County Name", "County State"]
_NOT_NAMES = ("Date", "Start", "End", "Period", "Species")
_MOST_VERTICES = 250_000


@dataclass(frozen=True, eq=False)
class MapPlaces:
    """`positions` are rows of latitude and longitude. A place's `shapes` may be None."""

    chart: MapChart
    positions: np.ndarray
    names: list[str] | None = None
    shapes: np.ndarray | None = None

    @classmethod
    def of(cls, chart: MapChart, tables: Iterable[pd.DataFrame]) -> "MapPlaces":
        """Every place in some tables of results, each of one day or period."""
        rest = iter(tables)  # one at a time, since they may be a year's
        first = next(rest)
        known = _keys(positions := positions_in(first))
        for table in rest:
            if not _same(next_positions := positions_in(table), positions):
                new = ~(keys := _keys(next_positions)).isin(known)
                first, known = pd.concat([first, table[new]]), known.append(keys[new])
        if set(_COUNTY) <= set(first) and not first.duplicated(_COUNTY).any():
            names = list(first["County Name"] + ", " + first["County State"])
            codes = {name: code for code, name in county_names().items()}
            fips = first["FIPS"] if "FIPS" in first else map(codes.get, names)
            return cls(chart, positions_in(first), names, _shapes(fips, boundaries("counties")))
        labels = [
            first[name].fillna("").tolist()
            for name in first.select_dtypes(exclude="number")
            if name not in _NOT_NAMES
        ]
        names = [", ".join(filter(None, row)) for row in zip(*labels, strict=True)]
        return cls(chart, positions_in(first), names or None)

    @classmethod
    def of_areas(cls, chart: MapChart, areas: AreaShapes, by: str | None) -> "MapPlaces":
        names, centres, shapes = areas.names.tolist(), areas.centres.copy(), None
        if len(areas.polygons):
            parts, of = shapely.get_parts(_lighter(areas.polygons), return_index=True)
            order = np.argsort(areas.owners[of], kind="stable")
            order = order[shapely.get_type_id(parts[order]) == shapely.GeometryType.POLYGON]
            shapes = np.full(len(names), None, object)
            shapely.multipolygons(parts[order], indices=areas.owners[of][order], out=shapes)
        elif (kind := (by or "").lower()) in ("county", "state"):
            shapes = _shapes(names, boundaries("counties" if kind == "county" else "states"))
            known = county_names() if kind == "county" else STATES
            names = [f"{known[code]} ({code})" if code in known else code for code in names]
        if shapes is not None:  # an area with no location has no centre of its own
            lost = np.flatnonzero(np.isnan(centres[:, 0]))
            points, of = shapely.get_coordinates(shapely.centroid(shapes[lost]), return_index=True)
            centres[lost[of]] = points[:, ::-1]
        return cls(chart, centres, names, shapes)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def are_cells(self) -> bool:
        chart = self.chart
        unnamed = bool(chart.lattice) and self.names is None
        return unnamed and _same(self.positions, chart.places)

    @cached_property
    def plane(self) -> np.ndarray:
        return self.chart.plane(self.positions)

    @cached_property
    def spacing_km(self) -> float:
        """From a typical place to its third neighbour, which is about the width for a dot."""
        points = np.unique(self.plane[np.isfinite(self.plane[:, 0])], axis=0)
        if len(points) < 4:
            return self.chart.span_km
        return float(np.median(KDTree(points).query(points[:: len(points) // 2000 + 1], [4])[0]))

    @cached_property
    def rings(self) -> Rings:
        shapes = np.empty(0, object)
        if self.shapes is not None:
            shapes = np.where(np.isfinite(self.plane[:, 0]), self.shapes, np.array(None))
        return self.chart.rings(shapes)

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return _keys(self.positions)

    def rows_in(self, positions: np.ndarray) -> np.ndarray:
        """Each place's row among other positions, or -1."""
        if _same(positions, self.positions):
            return np.arange(len(self))
        return _keys(positions).get_indexer(self._index)

    def box(self, shown: np.ndarray) -> list[float]:
        """West, east, south and north on the plane, round the places that are `shown`."""
        if (lattice := self.chart.lattice) and self.are_cells:
            (rows, columns), (up, across) = lattice.shape, lattice.steps_km
            return [-across / 2, (columns - 0.5) * across, -up / 2, (rows - 0.5) * up]
        rings = self.rings
        vertices = rings.vertices[shown[rings.owners].repeat(rings.sizes)]
        points = np.vstack([self.plane[shown], vertices])
        points = points[np.isfinite(points[:, 0])]
        points = points if len(points) else self.chart.plane(self.chart.places)
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        margin = max(0.03 * max(high - low), 0.02 * self.chart.span_km)
        return np.column_stack([low - margin, high + margin]).ravel().tolist()


def positions_in(table: pd.DataFrame) -> np.ndarray:
    return np.column_stack([table[name].to_numpy(float) for name in POSITION])


def picked(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """NaN for a row of -1."""
    return np.append(values, np.nan)[rows]


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first.astype("f4"), second.astype("f4"))


def _keys(positions: np.ndarray) -> pd.MultiIndex:
    """Rows at one position are told apart by their turn."""
    codes = np.ascontiguousarray(positions, "f4").view(np.int64).ravel()
    order, turns = np.argsort(codes, kind="stable"), np.empty(len(codes), int)
    turns[order] = np.arange(len(codes)) - codes[order].searchsorted(codes[order])
    return pd.MultiIndex.from_arrays([codes, turns])


def _shapes(codes: Iterable[str | None], known: dict[str, object]) -> np.ndarray:
    return np.array([known.get(code or "") for code in codes], object)


def _lighter(polygons: np.ndarray) -> np.ndarray:
    """With longitudes from -180, and few enough vertices to draw quickly."""
    if shapely.total_bounds(polygons)[0] > 180:
        polygons = shapely.transform(polygons, lambda points: points - [360, 0])
    for degrees in 1e-4 * 3.0 ** np.arange(6):
        if shapely.get_num_coordinates(polygons).sum() > _MOST_VERTICES:
            polygons = shapely.simplify(polygons, degrees)
    return polygons
