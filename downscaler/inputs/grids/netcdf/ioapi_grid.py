"""Where an I/O API or CAMx file's cells are: by its attributes, checked by its coordinates."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.geometry.graticule import GraticuleChart
from downscaler.geometry.lattice import Chart
from downscaler.geometry.projection import SPHERE, ProjectedChart, projector
from downscaler.geometry.sphere import EARTH_RADIUS_KM, to_xyz

GRID_ATTRIBUTES = (
    *("GDTYP", "P_ALP", "P_BET", "P_GAM", "XCENT", "YCENT"),
    *("XORIG", "YORIG", "XCELL", "YCELL", "NROWS", "NCOLS"),
)
_LATLON, _LAMBERT, _ROTATED_POLAR, _UTM, _POLAR, _MERCATOR, _ALBERS = 1, 2, 4, 5, 6, 7, 9
_FALSE_EASTING_M, _FALSE_NORTHING_M = 500_000, 10_000_000
# The I/O API library puts UTM on the first. Only a file's own coordinates can choose another.
_UTM_EARTHS = ("+ellps=GRS80", "+ellps=clrk66", SPHERE)
_ROTATED_POLAR_EARTHS = ("+R=6367000", SPHERE)  # CAMx has its own radius for this projection
# Coordinates worked out in single precision stray less than this, on cells of 1 km or more.
_MISFIT_CELLS = 0.05


@dataclass(frozen=True)
class Header:
    """`GRID_ATTRIBUTES`, in order; then whether CAMx wrote them, and its `IUTM`."""

    kind: float
    alpha: float
    beta: float
    gamma: float
    x_centre: float
    y_centre: float
    west: float
    south: float
    width: float
    height: float
    rows: float
    columns: float
    is_camx: bool
    zone: float

    @classmethod
    def of(cls, dataset: Any) -> "Header":
        given = dataset.ncattrs()
        numbers: list[Any] = [float(dataset.getncattr(key)) for key in GRID_ATTRIBUTES]
        numbers += ["CPROJ" in given, float(dataset.IUTM) if "IUTM" in given else 0.0]
        return cls(*numbers)

    @property
    def cell_km(self) -> float:
        side = min(self.width, self.height)
        return float(np.radians(side) * EARTH_RADIUS_KM) if self.kind == _LATLON else side / 1000


@dataclass(frozen=True, eq=False)
class Centroids:
    """Degrees, (cells,), row by row from the south-west corner."""

    latitude: np.ndarray
    longitude: np.ndarray
    chart: Chart | None = None
    warnings: tuple[str, ...] = ()


def place_cells(dataset: Any, header: Header, path: Path) -> Centroids:
    """By the projection that gives the file's own coordinates; or if none does, by those."""
    stated = _stated_centroids(dataset)
    try:
        readings = _readings(header)
        if stated is None:
            _check_one_true_latitude(header)
            return readings[0]
    except (ValueError, RuntimeError) as error:
        if stated is None:
            raise InputError(
                f"{path}: its attributes describe no usable grid ({error}). "
                "Correct them, or give a file with latitude and longitude variables."
            ) from None
        fault = f"describe no usable grid ({error})"
    else:
        misfits_km = [_farthest_km(reading, stated) for reading in readings]
        if min(misfits_km) <= _MISFIT_CELLS * header.cell_km:
            return readings[int(np.argmin(misfits_km))]
        fault = f"put cells up to {min(misfits_km):,.1f} km from its latitudes and longitudes"
    warning = (
        f"the projection attributes of {path} {fault}. The cells are placed by the file's own "
        "latitudes and longitudes"
    )
    return replace(stated, warnings=(warning,))


def _farthest_km(projected: Centroids, stated: Centroids) -> float:
    if not np.isfinite([projected.latitude, projected.longitude]).all():
        return np.inf
    first, second = (to_xyz(cells.latitude, cells.longitude) for cells in (projected, stated))
    return float(np.linalg.norm(first - second, axis=1).max())


def _stated_centroids(dataset: Any) -> Centroids | None:
    """CAMx's `latitude` and `longitude`, or MCIP's `LAT` and `LON`, unless they are unfilled."""
    planes = {
        name.lower(): variable
        for name, variable in dataset.variables.items()
        if variable.dimensions[-2:] == ("ROW", "COL") and variable.size
    }
    degrees = []
    for names in (("latitude", "lat"), ("longitude", "lon")):
        if (variable := next((planes[name] for name in names if name in planes), None)) is None:
            return None
        plane = variable[(0,) * (variable.ndim - 2) + (slice(None),) * 2]
        degrees.append(np.ma.filled(plane.astype(float), np.nan))
    north, east = degrees
    if not ((abs(north) <= 90) & (abs(east) <= 360)).all():
        return None
    distinct = all(np.diff(north + 1j * east, axis=axis).all() for axis in (0, 1))
    return Centroids(north.ravel(), east.ravel()) if distinct else None


@functools.lru_cache(maxsize=1)  # a file a day repeats one grid
def _readings(header: Header) -> list[Centroids]:
    """Each grid that the attributes may mean, the likeliest first."""
    width, height, shape = header.width, header.height, (int(header.rows), int(header.columns))
    if not (width > 0 and height > 0):
        raise ValueError("XCELL and YCELL must be positive")
    rows, columns = np.indices(shape).reshape(2, -1)
    if header.kind == _LATLON:
        south, west = header.south, header.west
        edges = south + height * np.arange(shape[0] + 1), west + width * np.arange(shape[1] + 1)
        centres = south + height * (rows + 0.5), west + width * (columns + 0.5)
        return [Centroids(*centres, GraticuleChart(*edges))]
    readings = []
    for definition in _definitions(header):
        x, y = (round(metres, 4) for metres in _origin_m(header, definition))
        first = x + header.west + width / 2, y + header.south + height / 2
        chart = ProjectedChart(definition, *first, width, height)
        readings.append(Centroids(*chart.degrees(rows, columns), chart))
    return readings


def _origin_m(header: Header, definition: str) -> tuple[float, float]:
    """XCENT and YCENT place it: in metres for UTM, and otherwise in degrees."""
    if header.kind != _UTM:
        return projector(definition)(header.x_centre, header.y_centre)
    if header.zone and header.zone != header.alpha:  # CAMx has no use for them here
        return -_FALSE_EASTING_M, 0.0
    return header.x_centre - _FALSE_EASTING_M, header.y_centre


def _definitions(header: Header) -> list[str]:
    """PROJ strings."""
    kind, alpha, beta, gamma = header.kind, header.alpha, header.beta, header.gamma
    if kind in (_LAMBERT, _ALBERS):
        cone = f"+proj={'lcc' if kind == _LAMBERT else 'aea'} +lat_1={alpha} +lat_2={beta}"
        return [f"{cone} +lat_0={header.y_centre} +lon_0={gamma} {SPHERE}"]
    if kind == _POLAR and (parallels := _true_latitudes(header))[0]:
        return [
            f"+proj=stere +lat_0={np.copysign(90, true)} +lat_ts={true} +lon_0={gamma} {SPHERE}"
            for true in parallels
        ]
    if kind == _MERCATOR:
        parallels = _true_latitudes(header)
        return [f"+proj=merc +lat_ts={true} +lon_0={gamma} {SPHERE}" for true in parallels]
    if kind == _ROTATED_POLAR and header.is_camx:
        plane = f"+proj=stere +lat_0={header.y_centre} +lon_0={header.x_centre}"
        return [f"{plane} {earth}" for earth in _ROTATED_POLAR_EARTHS]
    if kind == _UTM and abs(zone := header.zone or alpha) in range(1, 61):
        # x starts at the meridian. A negative YORIG is counted from the equator.
        northing = _FALSE_NORTHING_M * (zone < 0 and not (header.is_camx and header.south < 0))
        plane = f"+proj=tmerc +lon_0={6 * abs(zone) - 183} +k=0.9996 +y_0={northing}"
        return [f"{plane} {earth}" for earth in _UTM_EARTHS]
    raise ValueError(
        f"GDTYP is {kind:g} with P_ALP {alpha:g}; known are 1 latitude-longitude, 2 Lambert, "
        "4 CAMx's rotated polar, 5 UTM with a zone in P_ALP or IUTM, 6 polar stereographic with "
        "a latitude of true scale, 7 Mercator, and 9 Albers"
    )


def _true_latitudes(header: Header) -> list[float]:
    """Of a polar or Mercator grid. CAMx sorts its two into P_ALP and P_BET, though it uses only
    the first, and the second may be 0."""
    if header.kind == _POLAR and abs(header.alpha) == 1:
        return [abs(header.beta) * header.alpha]
    if header.kind == _MERCATOR and not header.is_camx:
        return [header.alpha]
    return [true for true in dict.fromkeys((header.alpha, header.beta)) if true] or [0.0]


def _check_one_true_latitude(header: Header) -> None:
    if header.kind in (_POLAR, _MERCATOR) and len(_true_latitudes(header)) > 1:
        raise ValueError(
            f"either of P_ALP {header.alpha:g} and P_BET {header.beta:g} may be the latitude of "
            "true scale: set both to it"
        )
