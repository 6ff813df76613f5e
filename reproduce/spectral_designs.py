"""The synthetic data sets of Reich, Chang and Foley (2014), section 3.

The true means are built here from the paper's formulas with NumPy alone, not with the package.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import pyproj
from scipy.spatial.distance import cdist

from downscaler.covariates.sites import Sites
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.models.base import Day, Domain

SIDE, DAYS, TRAINING, CELL_KM = 15, 10, 50, 12.0
_CELLS = np.indices((SIDE, SIDE)).reshape(2, -1).T
_DISTANCES = cdist(_CELLS, _CELLS)
_LEVEL = 20.0  # added to both processes, since concentrations are positive


@dataclass(frozen=True)
class DataSet:
    days: list[Day]
    means: np.ndarray  # the true mean of each day and cell
    training: np.ndarray
    test: np.ndarray


def domain() -> Domain:
    plane = pyproj.Proj(proj="sterea", lat_0=40, lon_0=-90, R=6370000, units="km")
    y, x = (_CELLS - SIDE // 2).T * CELL_KM
    longitude, latitude = plane(x, y, inverse=True)
    return Domain(SIDE * CELL_KM * 2**0.5, recover_lattice(latitude, longitude), CELL_KM)


def true_mean(design: int, proxy: np.ndarray) -> np.ndarray:
    if design == 4:
        weights = np.exp(-(_DISTANCES**2) / 2)
        return proxy @ weights / weights.sum(axis=0)
    omega = 2 * np.pi * np.indices((SIDE, SIDE)) / SIDE
    delta = np.minimum(np.hypot(*omega), np.hypot(*(-omega % (2 * np.pi)))) / np.pi
    alpha = {
        1: np.ones_like(delta),
        2: np.select([delta < 0.25, delta < 1, delta < 1.5], [1, 0.5, -0.2], 0.5),
        3: np.where((delta > 0.5) & (delta < 1.5), -0.25, 1),
    }[design]
    return np.fft.ifft2(alpha * np.fft.fft2(proxy.reshape(-1, SIDE, SIDE))).real.reshape(DAYS, -1)


def simulate(
    design: int, range_x: int, range_y: int, where: Domain, rng: np.random.Generator
) -> DataSet:
    def process(length: int) -> np.ndarray:
        root = np.linalg.cholesky(np.exp(-_DISTANCES / length))
        return rng.standard_normal((DAYS, SIDE**2)) @ root.T

    assert where.lattice
    proxy = process(range_x)
    means = _LEVEL + true_mean(design, proxy)
    sites = Sites(to_xyz(where.lattice.latitude, where.lattice.longitude), np.arange(SIDE**2))
    days = [
        Day(datetime.date(2000, 1, 1 + t), sites, values, _LEVEL + proxy[t])
        for t, values in enumerate(means + 0.5 * process(range_y))
    ]
    return DataSet(days, means, *np.split(rng.permutation(SIDE**2), [TRAINING]))
