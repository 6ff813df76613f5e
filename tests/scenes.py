"""Small synthetic scenes, and the plain dense formulas that the fast paths must equal."""

import datetime
from dataclasses import dataclass

import numpy as np
import pyproj
from scipy.spatial.distance import cdist

from downscaler.covariates.knots import knot_positions
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.models.base import Day, Domain
from downscaler.models.registry import MODELS
from downscaler.stats.samplers.chain_length import ChainLength

LAMBERT = pyproj.Proj(proj="lcc", lat_1=33, lat_2=45, lat_0=40, lon_0=-97, R=6370000, units="km")
CELL_KM = 12.0


@dataclass(frozen=True)
class Scene:
    lattice: Lattice
    rows: int
    columns: int

    @classmethod
    def of(cls, rows, columns):
        x, y = np.meshgrid(np.arange(columns) * CELL_KM, np.arange(rows) * CELL_KM)
        longitude, latitude = LAMBERT(x.ravel(), y.ravel(), inverse=True)
        return cls(recover_lattice(latitude, longitude), rows, columns)

    @property
    def centroids(self):
        xyz = to_xyz(self.lattice.latitude, self.lattice.longitude)
        return Sites(xyz, np.arange(len(xyz)))

    def sites(self, count, rng, clustered=False):
        unit = rng.random((count, 2))
        if clustered:  # half the sites crowd round five cities
            cities = unit[rng.integers(5, size=count // 2)]
            unit[-len(cities) :] = np.clip(cities + rng.normal(0, 0.02, cities.shape), 0, 1)
        x, y = ((unit * 0.998 + 0.001) * [self.columns, self.rows] - 0.5).T * CELL_KM
        longitude, latitude = LAMBERT(x, y, inverse=True)
        return Sites(to_xyz(latitude, longitude), self.lattice.locate(latitude, longitude))

    def field(self, rng, roughness=0.25):
        rows, columns = self.lattice.rows, self.lattice.columns
        waves = np.sin(rows / 9 + rng.uniform(0, 6)) + np.cos(columns / 13 + rng.uniform(0, 6))
        return 12 * np.exp(0.3 * waves + roughness * rng.standard_normal(len(rows)))

    def day(self, count, rng, number=0, noise=0.15, sites=None):
        """Monitors that read 0.8 of the grid, with lognormal spatial and white errors."""
        field = self.field(rng)
        sites = self.sites(count, rng, clustered=count > 20) if sites is None else sites
        covariance = 0.25**2 * correlation(sites.xyz, sites.xyz, 300) + noise**2 * np.eye(count)
        errors = np.linalg.cholesky(covariance) @ rng.standard_normal(count)
        date = datetime.date(2020, 1, 1) + datetime.timedelta(number)
        return Day(date, sites, 0.8 * field[sites.cells] * np.exp(errors), field)

    def model(self, name, draws=300, **keys):
        domain = Domain(np.hypot(self.rows, self.columns) * CELL_KM, self.lattice, CELL_KM)
        return MODELS[name](name=name, **keys).build(domain, ChainLength(draws, 200, 1))

    def knot_covariance(self, count):
        knots = knot_positions(self.lattice, count)
        return correlation(knots, knots, 3 * CELL_KM)

    def dense_smoother(self, sites, count):
        """Equations 3 and 4 as written, with no weight of a knot dropped."""
        cells, lattice = self.centroids.xyz, self.lattice
        near = abs(lattice.rows[sites.cells, None] - lattice.rows) <= 3
        near &= abs(lattice.columns[sites.cells, None] - lattice.columns) <= 3
        kernel = near * np.exp(-cdist(sites.xyz, cells) / CELL_KM)
        basis = correlation(cells, knot_positions(lattice, count), 3 * CELL_KM)
        basis = basis @ np.linalg.inv(self.knot_covariance(count))

        def smooth(field, knots):
            exp_q = np.exp(basis @ knots.T)
            return (kernel * field) @ exp_q / (kernel @ exp_q)

        return smooth


def correlation(a, b, range_km):
    return np.exp(-3 * cdist(a, b) / range_km)


def log_likelihood(residual, matrix, spatial, nugget):
    covariance = spatial * matrix + nugget * np.eye(len(matrix))
    squares = residual @ np.linalg.solve(covariance, residual)
    return -0.5 * (np.linalg.slogdet(covariance)[1] + squares)


def quadrature(matrix, design, values, prior, nodes=70):
    """The exact posterior on a grid of log σ² and log τ², by dense algebra.

    Returns the log evidence, and the mean and sd of (β, log σ², log τ²).
    """
    axis = np.log(prior.nugget.scale) + np.linspace(-7, 7, nodes)
    logs = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    spatial, nugget = np.exp(logs).T[:, :, None, None]
    covariance = spatial * matrix + nugget * np.eye(len(values))
    inverse = np.linalg.inv(covariance)
    centred = values - design @ prior.mean
    precision = design.T @ inverse @ design + prior.precision
    pull = design.T @ inverse @ centred
    shift = np.linalg.solve(precision, pull[..., None])[..., 0]
    density = -0.5 * (np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(precision)[1])
    density -= 0.5 * (centred @ inverse @ centred - (pull * shift).sum(axis=1))
    for law, log in zip((prior.spatial, prior.nugget), logs.T, strict=True):
        density -= law.shape * log + law.scale * np.exp(-log)
    total = np.logaddexp.reduce(density)
    weights, means = np.exp(density - total), np.column_stack([prior.mean + shift, logs])
    within = np.pad(np.diagonal(np.linalg.inv(precision), axis1=1, axis2=2), ((0, 0), (0, 2)))
    mean = weights @ means
    sd = np.sqrt(weights @ ((means - mean) ** 2 + within))
    return total + 2 * np.log(axis[1] - axis[0]), mean, sd
