import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from downscaler.geometry.sphere import to_xyz
from downscaler.stats.covariances.exponential_mixture import (
    ExponentialMixture,
    SpatialSample,
    fit_mixture,
)
from downscaler.stats.joint.groups import Groups
from downscaler.stats.joint.persistent_error import PersistentDraws, PersistentError

DAILY = ExponentialMixture(4.0, np.array([16.0]), np.array([400.0]))


def scatter(rng, count, degrees=6):
    return to_xyz(*(np.array([35, -90]) + rng.uniform(0, degrees, (count, 2))).T)


def scene(range_km):
    """Half of the sites report on one day in three. With the dense covariance of the error."""
    rng = np.random.default_rng(0)
    sites, places = scatter(rng, 120), scatter(rng, 900)
    persistent = ExponentialMixture(0.3, np.array([5.0]), np.array([range_km]))
    reporting = (np.arange(120) < 60) | (np.arange(3) == 0)[:, None]
    contrasts = np.hstack([np.zeros((900, 120)), np.eye(900)])
    for rows in map(np.flatnonzero, reporting):
        system = np.pad(DAILY.among(sites[rows]), (0, 1), constant_values=1.0)
        system[-1, -1] = 0
        right = np.pad(DAILY(cdist(sites[rows], places)), ((0, 1), (0, 0)), constant_values=1.0)
        contrasts[:, rows] -= np.linalg.solve(system, right)[:-1].T / 3
    dense = contrasts @ persistent.among(np.vstack([sites, places])) @ contrasts.T
    nearness = np.argsort(np.linalg.norm(places - places[0], axis=1))
    weights = np.zeros((4, 900))
    for row, size in zip(weights, (3, 20, 150, 900), strict=True):
        row[nearness[:size]] = rng.dirichlet(np.full(size, 3))
    return PersistentError.of(sites, persistent, DAILY, reporting), places, weights, dense


@pytest.mark.parametrize("range_km", [15.0, 200.0, 1500.0])
def test_the_errors_of_points_pairs_and_areas_are_the_dense_ones(range_km):
    error, places, weights, dense = scene(range_km)
    sd = np.sqrt(dense.diagonal())
    assert error.sd(places) == pytest.approx(sd)
    pairs = np.diagonal(dense / np.outer(sd, sd), 1)
    assert error.correlation(places[:-1], places[1:]) == pytest.approx(pairs, abs=1e-8)
    wanted = ((weights @ dense) * weights).sum(axis=1) / (weights @ sd) ** 2
    coherence = error.coherence(Groups(places, sparse.csr_array(weights)))
    assert coherence[:3] == pytest.approx(wanted[:3], rel=0.03)
    assert coherence[3] ** 0.5 == pytest.approx(wanted[3] ** 0.5, rel=0.1)  # merged into clusters


@pytest.mark.parametrize("range_km", [15.0, 1500.0])
def test_draws_have_the_dense_covariance(range_km):
    error, places, weights, dense = scene(range_km)
    draws = PersistentDraws(error, places).draw(4000, np.random.default_rng(1))
    assert draws.std(axis=1) == pytest.approx(1, abs=0.05)
    means = weights @ (np.sqrt(dense.diagonal())[:, None] * draws)
    wanted = np.sqrt(((weights @ dense) * weights).sum(axis=1))
    assert means.std(axis=1) == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(("nugget", "range_km"), [(3.0, 300.0), (0.0, 100.0), (0.2, 1500.0)])
def test_a_variogram_is_recovered_through_measurement_error(nugget, range_km):
    rng = np.random.default_rng(2)
    xyz, truth = (
        scatter(rng, 1000),
        ExponentialMixture(nugget, np.array([5.0]), np.array([range_km])),
    )
    shared = np.linalg.cholesky(DAILY.among(xyz)) / 5
    values = np.linalg.cholesky(truth.among(xyz)) @ rng.normal(size=1000)
    fitted = fit_mixture([SpatialSample(xyz, 7 + values + shared @ rng.normal(size=1000), shared)])
    km = np.array([15.0, 40.0])
    assert fitted.variance - fitted(km) == pytest.approx(truth.variance - truth(km), rel=0.2)
