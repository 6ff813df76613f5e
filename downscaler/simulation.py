"""Synthetic monitors and grids with a known truth, written a day at a time."""

import datetime
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyfftw
import pyproj
from pyfftw.interfaces import numpy_fft
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from downscaler.errors import DownscalerError, InputError
from downscaler.geometry.sphere import to_xyz

LAMBERT = "+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000 +units=km"
MAX_HEIGHT_KM, MAX_WIDTH_KM = 6000, 8000  # keeps the grid clear of the cone's apex
MAX_CELLS = 25_000_000
MAX_MONITORS = 10_000  # each day factorises their covariance
FILES = ("stations.csv", "grid.csv", "truth.csv", "README.txt", "config.yaml")

CONFIG = """\
# Synthetic inputs from `downscale simulate`. Compare out/days.csv with truth.csv.
stations:
  path: stations.csv
  columns: {site: Site, date: Date, latitude: Latitude, longitude: Longitude, value: Value}
grid:
  path: grid.csv
  columns: {date: Date, latitude: Latitude, longitude: Longitude, value: Value}
model:
  name: linear  # the model that made the monitors' values
prediction:
  locations: grid
output:
  directory: out
"""

README = """\
These data are synthetic. Nothing here was measured or came from CMAQ.

  downscale simulate --output DIR {options}

grid.csv      A smooth random field a day on a Lambert grid, on the scale of ozone in ppb.
stations.csv  beta0 + beta1 * (the containing cell's value) + a spatial effect + noise.
              The effect has covariance sigma2_beta0 * exp(-3 * distance / range_km), and the
              noise has variance tau2. Days are independent. No value is below 0.1.
truth.csv     Those parameters for each day.
config.yaml   Run it with `downscale fit config.yaml`.
"""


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
class Network:
    """Cell centroids and monitor sites in degrees, and the number of each site's cell."""

    latitude: np.ndarray
    longitude: np.ndarray
    site_latitude: np.ndarray
    site_longitude: np.ndarray
    site_cells: np.ndarray


@dataclass(frozen=True)
class Truth:
    """One day's parameters of the manual's equations 1 and 2, with decay 3 / `range_km`."""

    beta0: float
    beta1: float
    sigma2_beta0: float
    tau2: float
    range_km: float


@dataclass(frozen=True, eq=False)
class Day:
    """A value for each cell, and one for each site that is NaN if its monitor is absent."""

    date: datetime.date
    truth: Truth
    field: np.ndarray
    observed: np.ndarray


def simulate(design: Design, folder: Path, *, overwrite: bool = False) -> None:
    """Write `FILES` into the folder. None takes its name until all are whole."""
    try:
        if not overwrite and (taken := [name for name in FILES if (folder / name).exists()]):
            raise InputError(
                f"{folder} already holds {', '.join(taken)}. "
                "Choose another --output, or add --overwrite."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".simulate-") as scratch:
            _write_all(design, Path(scratch))
            for name in FILES:
                Path(scratch, name).replace(folder / name)
    except OSError as error:
        raise DownscalerError(f"Cannot write to {folder}: {error.strerror or error}.") from None


def lambert_network(design: Design, rng: np.random.Generator) -> Network:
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
    return Network(latitude, longitude, site_latitude, site_longitude, cells)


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


def draw_truth(range_km: float, rng: np.random.Generator) -> Truth:
    """Parameters like those of a summer ozone day in ppb."""
    lowest, highest = [3, 0.8, 12, 3], [9, 1.0, 28, 8]
    beta0, beta1, sigma2_beta0, tau2 = rng.uniform(lowest, highest).round(3).tolist()
    return Truth(beta0, beta1, sigma2_beta0, tau2, round(range_km, 3))


def observe(
    network: Network, field: np.ndarray, truth: Truth, missing: float, rng: np.random.Generator
) -> np.ndarray:
    """Equation 1 at each site, on its cell's value; NaN with probability `missing`."""
    xyz = to_xyz(network.site_latitude, network.site_longitude)
    covariance = truth.sigma2_beta0 * np.exp(cdist(xyz, xyz) * (-3 / truth.range_km))
    covariance[np.diag_indices_from(covariance)] += truth.tau2
    errors = cholesky(covariance, lower=True) @ rng.standard_normal(len(xyz))
    values = truth.beta0 + truth.beta1 * field[network.site_cells] + errors
    # The floor is four standard deviations down or more, so it almost never bends the model.
    return np.where(rng.random(len(xyz)) < missing, np.nan, np.maximum(values, 0.1).round(2))


def write_days(folder: Path, network: Network, days: Iterable[Day]) -> None:
    """Write stations.csv, grid.csv and truth.csv, holding one day in memory."""
    names = np.array([f"S{number:05}" for number in range(1, network.site_cells.size + 1)])
    centroids = [pa.array(axis).cast(pa.string()) for axis in (network.latitude, network.longitude)]
    with (
        open(folder / "stations.csv", "wb") as stations,
        open(folder / "grid.csv", "wb") as grid,
        open(folder / "truth.csv", "wb") as truths,
    ):
        stations.write(b"Site,Date,Latitude,Longitude,Value\n")
        grid.write(b"Date,Latitude,Longitude,Value\n")
        truths.write(b"date,beta0,beta1,sigma2_beta0,tau2,range_km\n")
        for day in days:
            date, seen = day.date.isoformat(), ~np.isnan(day.observed)
            places = network.site_latitude[seen], network.site_longitude[seen]
            _append(stations, names[seen], pa.repeat(date, seen.sum()), *places, day.observed[seen])
            _append(grid, pa.repeat(date, day.field.size), *centroids, day.field)
            _append(truths, [date], *([value] for value in astuple(day.truth)))


def _append(file: BinaryIO, *columns: object) -> None:
    table = pa.table({str(at): column for at, column in enumerate(columns)})
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none", batch_size=16384)
    pyarrow.csv.write_csv(table, file, options)


def ozone_field(design: Design, rng: np.random.Generator) -> np.ndarray:
    """A value for each cell, row by row: above 25 ppb, about 50, with a longer upper tail."""
    shape = design.rows, design.columns
    scale = min(100 / design.resolution_km, max(shape) / 8)
    return (25 + 23 * np.exp(0.4 * smooth_field(shape, scale, rng).ravel())).round(2)


def _days(design: Design, network: Network, rng: np.random.Generator) -> Iterator[Day]:
    diagonal_km = float(np.hypot(design.rows, design.columns)) * design.resolution_km
    for number in range(design.days):
        field = ozone_field(design, rng)
        # Within the 10% to 90% of the largest distance that the fit searches.
        truth = draw_truth(diagonal_km * rng.uniform(0.15, 0.4), rng)
        date = design.start + datetime.timedelta(days=number)
        yield Day(date, truth, field, observe(network, field, truth, design.missing, rng))


def _write_all(design: Design, folder: Path) -> None:
    rng = np.random.default_rng(design.seed)
    network = lambert_network(design, rng)
    write_days(folder, network, _days(design, network, rng))
    options = (f"--{name.replace('_', '-')} {value}" for name, value in asdict(design).items())
    (folder / "README.txt").write_text(README.format(options=" ".join(options)), encoding="utf-8")
    (folder / "config.yaml").write_text(CONFIG, encoding="utf-8")
