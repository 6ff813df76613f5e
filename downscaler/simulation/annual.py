"""Each year's fourth-highest ozone, from the model that is named for it."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from downscaler.errors import InputError
from downscaler.simulation.rows import append_rows, write_truth
from downscaler.simulation.scene import Design, SimulatedNetwork, ozone_field, site_correlation
from downscaler.stats.extremes.distribution import KthHighest

_NOISE, _SPATIAL = KthHighest(4, -0.5), 0.06

CONFIG = """\
# Synthetic inputs from `downscale simulate`. Compare out/MCMC/pooled.csv with truth.csv.
stations:
  path: stations.csv
  columns: {site: Site, year: Year}
grid:
  path: grid.csv
  columns: {year: Year}
model:
  name: fourth_highest
  proxy: cell  # the model that made the monitors' values
  transform: sqrt
output:
  directory: out
"""

README = """\
grid.csv      A smooth random field a year on a Lambert grid, like fourth-highest ozone in ppb.
stations.csv  On the square-root scale: a fourth-highest value with shape -0.5, scale sigma, and
              location beta0 + beta1 * (the containing cell's value) + a spatial effect.
              The effect has covariance sigma2_beta0 * exp(-3 * distance / range_km).
              Years are independent.
truth.csv     Those parameters.
"""


def write(
    design: Design, network: SimulatedNetwork, folder: Path, rng: np.random.Generator
) -> None:
    if design.start.year + design.days > 10_000:
        raise InputError("--days counts years here, and they would pass 9999. Lower it.")
    truth = {"sigma2_beta0": _SPATIAL}
    with open(folder / "stations.csv", "wb") as stations, open(folder / "grid.csv", "wb") as grid:
        stations.write(b"Site,Year,Latitude,Longitude,Value\n")
        grid.write(b"Year,Latitude,Longitude,Value\n")
        for year in range(design.start.year, design.start.year + design.days):
            field = (ozone_field(design, rng) + 20).round(2)
            lowest, highest = [2.0, 0.75, 0.12, 0.15], [2.4, 0.8, 0.2, 0.4]
            beta0, beta1, sigma, share = rng.uniform(lowest, highest).round(3)
            range_km = round(share * design.diagonal_km, 3)
            covariance = _SPATIAL * site_correlation(network, range_km)
            covariance += 1e-9 * np.eye(design.monitors)
            roots = beta0 + beta1 * np.sqrt(field[network.site_cells])
            roots += np.linalg.cholesky(covariance) @ rng.standard_normal(design.monitors)
            roots += sigma * _NOISE.draw(design.monitors, rng)
            seen = rng.random(design.monitors) >= design.missing
            places = network.site_latitude[seen], network.site_longitude[seen]
            years, values = pa.repeat(year, seen.sum()), (roots[seen] ** 2).round(2)
            append_rows(stations, network.site_names[seen], years, *places, values)
            centroids = network.latitude, network.longitude
            append_rows(grid, pa.repeat(year, len(field)), *centroids, field)
            parameters = {"beta0": beta0, "beta1": beta1, "sigma": sigma, "range_km": range_km}
            truth |= {f"{name}_{year}": value for name, value in parameters.items()}
    write_truth(folder, truth)
