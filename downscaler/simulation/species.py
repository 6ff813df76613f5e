"""Three synthetic PM2.5 species from the multivariate model, on different sites and days."""

import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa

from downscaler.simulation.rows import append_rows, write_truth
from downscaler.simulation.scene import Design, SimulatedNetwork, ozone_field, site_correlation

SPECIES = ("PM25", "SO4", "EC")
_LEVELS = np.array([10.0, 3.0, 0.7])
_INTERCEPTS, _SLOPES = np.array([0.5, 0.2, -0.1]), np.array([0.8, 0.9, 0.6])
_LOADINGS = np.array([[0.3, 0, 0], [0.35, 0.15, 0], [0.2, -0.1, 0.2]])
_NUGGETS = np.array([0.02, 0.03, 0.05])

CONFIG = """\
# Synthetic inputs from `downscale simulate`. Compare out/MCMC/pooled.csv with truth.csv.
stations:
  path: stations.csv
  columns: {site: Site, species: Species}
grid:
  path: grid.csv
model:
  name: multivariate
  transform: log
  species: {PM25: PM25, SO4: SO4, EC: EC}  # each species' column in grid.csv
output:
  directory: out
"""

README = """\
grid.csv      A smooth random field for each day and species, on a Lambert grid.
stations.csv  On the log scale: beta0 + beta * (the containing cell's value) + a spatial effect
              + noise. The effects of species j and k have covariance
              C_j_k * exp(-3 * distance / range_km), and the noise has variance tau2.
              Four sites in five measure PM25 daily; two in five the others, every third day.
truth.csv     Those parameters.
"""


def write(
    design: Design, network: SimulatedNetwork, folder: Path, rng: np.random.Generator
) -> None:
    range_km, kinds = round(0.3 * design.diagonal_km, 3), np.arange(design.monitors) % 5
    root = np.linalg.cholesky(site_correlation(network, range_km) + 1e-9 * np.eye(design.monitors))
    with open(folder / "stations.csv", "wb") as stations, open(folder / "grid.csv", "wb") as grid:
        stations.write(b"Site,Date,Latitude,Longitude,Species,Value\n")
        grid.write(f"Date,Latitude,Longitude,{','.join(SPECIES)}\n".encode())
        for number in range(design.days):
            date = str(design.start + datetime.timedelta(days=number))
            fields = np.transpose([ozone_field(design, rng) for _ in SPECIES])
            fields = (_LEVELS * (fields / 50) ** 2).round(3)
            shocks, noise = rng.standard_normal((2, design.monitors, len(SPECIES)))
            logs = _INTERCEPTS + _SLOPES * np.log(fields[network.site_cells])
            logs += root @ shocks @ _LOADINGS.T + np.sqrt(_NUGGETS) * noise
            speciated = (kinds > 2) & (number % 3 == 0)
            seen = np.column_stack([kinds < 4, speciated, speciated])
            sites, species = np.nonzero(seen & (rng.random(seen.shape) >= design.missing))
            names, dates = network.site_names[sites], pa.repeat(date, len(sites))
            places = network.site_latitude[sites], network.site_longitude[sites]
            values = np.exp(logs[sites, species]).round(3)
            append_rows(stations, names, dates, *places, np.array(SPECIES)[species], values)
            centroids = network.latitude, network.longitude
            append_rows(grid, pa.repeat(date, len(fields)), *centroids, *fields.T)

    truth = {"range_km": range_km}
    for k, name in enumerate(SPECIES):
        truth |= {f"beta0_{name}": _INTERCEPTS[k], f"beta_{name}_on_{name}": _SLOPES[k]}
        truth |= {f"C_{SPECIES[j]}_{name}": _LOADINGS[j] @ _LOADINGS[k] for j in range(k + 1)}
        truth[f"tau2_{name}"] = _NUGGETS[k]
    write_truth(folder, truth)
