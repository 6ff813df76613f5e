"""A synthetic grid, its monitors, and random fields on it."""

import datetime
from dataclasses import dataclass

import numpy as np
import pyfftw
import pyproj
from pyfftw.interfaces import numpy_fft
from scipy.spatial.distance import cdist

from downscaler.errors import InputError
from downscaler.geometry.sphere import to_xyz

LAMBERT = "+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000 +units=km"
MAX_HEIGHT_KM, MAX_WIDTH_KM = 6000, 8000  # keeps the grid clear of the cone's apex
MAX_CELLS = 25_000_000
MAX_MONITORS = 10_000  # each day factorises their covariance


@dataclass(frozen=True)
class Design:
    """What to simulate. `missing` is the share of monitor-days that are absent."""

    days: int
    rows: int
    columns: int
    resolution_km: float
    monitors: int
    missing: float
    start: datetime.date
    seed: int

    @property
    def diagonal_km(self) -> float:
        return float(np.hypot(self.rows, self.columns)) * self.resolution_km

    def __post_init__(self) -> None:
        limits = {
            "--days": (self.days, 1, (datetime.date.max - self.start).days + 1),
            "--rows": (self.rows, 2, MAX_CELLS),
            "--columns": (self.columns, 2, MAX_CELLS),
            "--resolution-km": (self.resolution_km, 0.1, 500),
            "--monitors": (self.monitors, 1, MAX_MONITORS),
            "--missing": (self.missing, 0, 0.99),
            "--seed": (self.seed, 0, 2**64),
            "--rows times --columns": (self.rows * self.columns, 4, MAX_CELLS),
            "--rows times --resolution-km": (self.rows * self.resolution_km, 0, MAX_HEIGHT_KM),
            "--columns times --resolution-km": (self.columns * self.resolution_km, 0, MAX_WIDTH_KM),
        }
        for name, (value, low, high) in limits.items():
            if not low <= value <= high:
                raise InputError(f"{name} is {value:,}. Make it from {low:,} to {high:,}.")


@dataclass(frozen=True, eq=False)
class SimulatedNetwork:
    """Cell centroids and monitor sites in degrees, and the number of each site's cell."""

    latitude: np.ndarray
    longitude: np.ndarray
    site_latitude: np.ndarray
    site_longitude: np.ndarray
    site_cells: np.ndarray

    @property
    def site_names(self) -> np.ndarray:
        return np.array([f"S{number:05}" for number in range(1, self.site_cells.size + 1)])


def site_correlation(network: SimulatedNetwork, range_km: float) -> np.ndarray:
    """exp(-3 d / range) between the sites, (sites, sites), for chord distances d in km."""
    xyz = to_xyz(network.site_latitude, network.site_longitude)
    return np.exp(cdist(xyz, xyz) * (-3 / range_km))


def lambert_network(design: Design, rng: np.random.Generator) -> SimulatedNetwork:
    """Cells row by row, and sites scattered over them.

    A small grid lies over Georgia. A larger one slides towards the middle of the national
    domain, so that 299 by 459 cells of 12 km are that domain.
    """
    size_km = np.array([design.columns, design.rows]) * design.resolution_km
    middle, slack = np.array([198, 66]), np.maximum(np.array([5508, 3588]) - size_km, 0) / 2
    corner = np.clip([1150, -600], middle - slack, middle + slack) - size_km / 2
    rows, columns = np.indices((design.rows, design.columns)).reshape(2, -1)
    centroids = corner + (np.column_stack([columns, rows]) + 0.5) * design.resolution_km
    cells = rng.integers(len(centroids), size=design.monitors)
    # Clear of the edges, so that rounding can't move a site into the next cell.
    sites = centroids[cells] + rng.uniform(-0.45, 0.45, (cells.size, 2)) * design.resolution_km
    projection = pyproj.Proj(LAMBERT)
    longitude, latitude = np.round(projection(centroids[:, 0], centroids[:, 1], inverse=True), 5)
    site_longitude, site_latitude = np.round(projection(sites[:, 0], sites[:, 1], inverse=True), 5)
    return SimulatedNetwork(latitude, longitude, site_latitude, site_longitude, cells)


def smooth_field(shape: tuple[int, int], scale: float, rng: np.random.Generator) -> np.ndarray:
    """A Gaussian field of mean 0 and variance 1, with features about `scale` cells across."""
    # The margin keeps the FFT from joining opposite edges.
    padded = [pyfftw.next_fast_len(n + int(4 * scale) + 1) for n in shape]
    cycles = np.hypot(np.fft.fftfreq(padded[0])[:, None], np.fft.fftfreq(padded[1]))
    gain = 1 / (1 + (2 * np.pi * scale * cycles) ** 2)
    gain /= np.sqrt(np.mean(gain**2))
    # A measured plan could differ between runs, and with it the last bit.
    spectrum = numpy_fft.rfft2(rng.standard_normal(padded), planner_effort="FFTW_ESTIMATE")
    spectrum *= gain[:, : spectrum.shape[1]]
    field = numpy_fft.irfft2(spectrum, padded, planner_effort="FFTW_ESTIMATE")
    return field[: shape[0], : shape[1]]


def ozone_field(design: Design, rng: np.random.Generator) -> np.ndarray:
    """A value for each cell, row by row: above 25 ppb, about 50, with a longer upper tail."""
    shape = design.rows, design.columns
    scale = min(100 / design.resolution_km, max(shape) / 8)
    return (25 + 23 * np.exp(0.4 * smooth_field(shape, scale, rng).ravel())).round(2)
