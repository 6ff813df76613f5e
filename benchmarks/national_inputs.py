"""Inputs of a national run: real geometry where it is at hand, and synthetic monitor values."""

import datetime
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import yaml

from downscaler.geometry.lattice import Lattice
from downscaler.geometry.recovery import recover_lattice
from downscaler.simulation import daily
from downscaler.simulation.daily import SimulatedDay
from downscaler.simulation.scene import (
    LAMBERT,
    Design,
    SimulatedNetwork,
    lambert_network,
    ozone_field,
    smooth_field,
)

START = datetime.date(2016, 1, 1)
NATIONAL = Design(1, 299, 459, 12.0, 1244, 0.0, START, 0)
TINY = replace(NATIONAL, rows=60, columns=60, monitors=150)
TRACTS = 85_395
ABSENT = 0.03  # of the monitors on each day, when there are several days


@dataclass(frozen=True, eq=False)
class Scene:
    """A grid with one field, and monitor sites as (2, n) latitude and longitude."""

    source: str
    lattice: Lattice
    field: np.ndarray
    sites: np.ndarray


@dataclass(frozen=True, eq=False)
class Case:
    """Built inputs. `inside` says which of the targets, in the output's order, have a cell."""

    config: Path
    peer_day: Path
    dates: list[datetime.date]
    monitors: int
    inside: np.ndarray


def real_file(name: str) -> Path | None:
    folder = os.environ.get("DOWNSCALER_REAL_DATA")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def national_scene(rng: np.random.Generator) -> Scene:
    folder = real_file("conus_12km")
    if folder is None:
        return synthetic_scene(NATIONAL, rng)
    cells = pd.read_csv(folder / "ozone_field.csv.gz")
    sites = pd.read_csv(folder / "monitor_locations.csv")[["latitude", "longitude"]]
    lattice = recover_lattice(cells.latitude, cells.longitude)
    source = "real CMAQ field and monitor locations, synthetic monitor values"
    return Scene(source, lattice, cells.ozone.to_numpy(), sites.to_numpy().T)


def synthetic_scene(design: Design, rng: np.random.Generator) -> Scene:
    network = lambert_network(design, rng)
    return Scene(
        "synthetic grid and monitors",
        recover_lattice(network.latitude, network.longitude),
        ozone_field(design, rng),
        np.array([network.site_latitude, network.site_longitude]),
    )


def build(
    folder: Path,
    scene: Scene,
    rng: np.random.Generator,
    *,
    days: int = 1,
    monitors: int | None = None,
    locations: str = "grid",
    transform: str = "none",
) -> Case:
    """Write the CSVs, a config with default settings, and the first day for the peer."""
    folder.mkdir(parents=True, exist_ok=True)
    lattice = scene.lattice
    sites = _choose_sites(scene, monitors, rng)
    network = SimulatedNetwork(
        lattice.latitude, lattice.longitude, sites[0], sites[1], lattice.locate(*sites)
    )
    dates = [START + datetime.timedelta(days=number) for number in range(days)]
    config = yaml.safe_load(daily.CONFIG)
    config["model"] = {"name": "svw", "transform": transform}
    targets = np.array([lattice.latitude, lattice.longitude])
    if locations == "tracts":
        config["prediction"] = {"locations": "tracts", "path": "tracts.csv"}
        targets = _write_tracts(folder / "tracts.csv", scene, rng)
    cells = lattice.locate(*targets)
    case = Case(folder / "config.yaml", folder / "peer.npz", dates, sites.shape[1], cells >= 0)
    case.config.write_text(yaml.safe_dump(config), encoding="utf-8")

    def days_with_first_saved() -> Iterator[SimulatedDay]:
        for day in _days(scene, network, dates, rng):
            if day.date == START:
                _save_for_peer(
                    case.peer_day, network, day, targets[:, case.inside], cells[case.inside]
                )
            yield day

    daily.write_days(folder, network, days_with_first_saved())
    return case


def _choose_sites(scene: Scene, count: int | None, rng: np.random.Generator) -> np.ndarray:
    sites = scene.sites[:, scene.lattice.locate(*scene.sites) >= 0]
    if count is None:
        return sites
    if count <= sites.shape[1]:
        return sites[:, np.sort(rng.choice(sites.shape[1], count, replace=False))]
    return np.hstack([sites, _jittered(scene, count - sites.shape[1], rng)])


def _jittered(scene: Scene, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points in the grid, some 30 km from monitors, so that they cluster as the network does."""
    points = np.empty((2, 0))
    while points.shape[1] < count:
        more = (rng.choice(scene.sites, count, axis=1) + rng.normal(0, 0.25, (2, count))).round(5)
        points = np.hstack([points, more[:, scene.lattice.locate(*more) >= 0]])
    return points[:, :count]


def _write_tracts(path: Path, scene: Scene, rng: np.random.Generator) -> np.ndarray:
    if real := real_file("census/tract_population_centers_2020.csv"):
        tracts = pd.read_csv(real, dtype=str)
    else:
        latitude, longitude = _jittered(scene, TRACTS, rng)
        codes = {"STATEFP": "01", "COUNTYFP": "001", "TRACTCE": np.arange(TRACTS) + 100_000}
        tracts = pd.DataFrame(codes | {"LATITUDE": latitude, "LONGITUDE": longitude})
    tracts.to_csv(path, index=False)
    return tracts[["LATITUDE", "LONGITUDE"]].to_numpy(dtype=float).T


def _days(
    scene: Scene, network: SimulatedNetwork, dates: list[datetime.date], rng: np.random.Generator
) -> Iterator[SimulatedDay]:
    lattice, missing = scene.lattice, ABSENT if len(dates) > 1 else 0.0
    for date in dates:
        field = scene.field
        if date != START:
            weather = smooth_field(lattice.shape, 25, rng)
            field = (field * np.exp(0.15 * weather[lattice.rows, lattice.columns])).round(3)
        truth = daily.draw_truth(rng.uniform(600, 1500), rng)
        yield SimulatedDay(date, truth, field, daily.observe(network, field, truth, missing, rng))


def _save_for_peer(
    path: Path, network: SimulatedNetwork, day: SimulatedDay, targets: np.ndarray, cells: np.ndarray
) -> None:
    """PyKrige's universal kriging works on a plane, so it is handed the grid's own, in km."""
    projection, seen = pyproj.Proj(LAMBERT), ~np.isnan(day.observed)
    np.savez(
        path,
        sites=projection(network.site_longitude[seen], network.site_latitude[seen]),
        observed=day.observed[seen],
        site_drift=day.field[network.site_cells[seen]],
        targets=projection(targets[1], targets[0]),
        target_drift=day.field[cells],
        variogram=[day.truth.sigma2_beta0, day.truth.range_km, day.truth.tau2],
    )
