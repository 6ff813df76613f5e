"""Synthetic daily ozone from the manual's model, written a day at a time."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy.linalg import cholesky

from downscaler.simulation.rows import append_rows
from downscaler.simulation.scene import Design, SimulatedNetwork, ozone_field, site_correlation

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
grid.csv      A smooth random field a day on a Lambert grid, on the scale of ozone in ppb.
stations.csv  beta0 + beta1 * (the containing cell's value) + a spatial effect + noise.
              The effect has covariance sigma2_beta0 * exp(-3 * distance / range_km), and the
              noise has variance tau2. Days are independent. No value is below 0.1.
truth.csv     Those parameters for each day.
"""


@dataclass(frozen=True)
class Truth:
    """One day's parameters of the manual's equations 1 and 2, with decay 3 / `range_km`."""

    beta0: float
    beta1: float
    sigma2_beta0: float
    tau2: float
    range_km: float


@dataclass(frozen=True, eq=False)
class SimulatedDay:
    """A value for each cell, and one for each site that is NaN if its monitor is absent."""

    date: datetime.date
    truth: Truth
    field: np.ndarray
    observed: np.ndarray


def draw_truth(range_km: float, rng: np.random.Generator) -> Truth:
    """Parameters like those of a summer ozone day in ppb."""
    lowest, highest = [3, 0.8, 12, 3], [9, 1.0, 28, 8]
    beta0, beta1, sigma2_beta0, tau2 = rng.uniform(lowest, highest).round(3).tolist()
    return Truth(beta0, beta1, sigma2_beta0, tau2, round(range_km, 3))


def observe(
    network: SimulatedNetwork,
    field: np.ndarray,
    truth: Truth,
    missing: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Equation 1 at each site, on its cell's value; NaN with probability `missing`."""
    covariance = truth.sigma2_beta0 * site_correlation(network, truth.range_km)
    covariance[np.diag_indices_from(covariance)] += truth.tau2
    errors = cholesky(covariance, lower=True) @ rng.standard_normal(len(covariance))
    values = truth.beta0 + truth.beta1 * field[network.site_cells] + errors
    # The floor is four standard deviations down or more, so it almost never bends the model.
    return np.where(rng.random(len(covariance)) < missing, np.nan, np.maximum(values, 0.1).round(2))


def write_days(folder: Path, network: SimulatedNetwork, days: Iterable[SimulatedDay]) -> None:
    """Write stations.csv, grid.csv and truth.csv, holding one day in memory."""
    names = network.site_names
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
            dates = pa.repeat(date, seen.sum())
            append_rows(stations, names[seen], dates, *places, day.observed[seen])
            append_rows(grid, pa.repeat(date, day.field.size), *centroids, day.field)
            append_rows(truths, [date], *([value] for value in astuple(day.truth)))


def write(
    design: Design, network: SimulatedNetwork, folder: Path, rng: np.random.Generator
) -> None:
    def days() -> Iterator[SimulatedDay]:
        for number in range(design.days):
            field = ozone_field(design, rng)
            # Within the 10% to 90% of the largest distance that the fit searches.
            truth = draw_truth(design.diagonal_km * rng.uniform(0.15, 0.4), rng)
            date = design.start + datetime.timedelta(days=number)
            observed = observe(network, field, truth, design.missing, rng)
            yield SimulatedDay(date, truth, field, observed)

    write_days(folder, network, days())
