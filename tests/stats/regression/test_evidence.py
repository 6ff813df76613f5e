import numpy as np
import pytest
from scenes import Scene, correlation, quadrature
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.tridiagonal import Tridiagonal
from downscaler.stats.regression.evidence import evidence
from downscaler.stats.regression.priors import InverseGamma, Prior, vague_prior
from downscaler.stats.regression.range_search import candidate_ranges, choose_range

SCENE = Scene.of(40, 50)
PROPER = Prior(np.array([1.0, 0.5]), np.array([[1, 2], [2, 9.0]]), *[InverseGamma(3, 0.2)] * 2)


def regression(count, seed):
    day = SCENE.day(count, np.random.default_rng(seed))
    design = np.column_stack([np.ones(count), np.log(day.field[day.monitors.cells])])
    return day.monitors.xyz, design, np.log(day.values)


@pytest.mark.parametrize(("count", "flat"), [(30, True), (6, True), (30, False), (2, False)])
def test_evidence_equals_dense_quadrature(count, flat):
    xyz, design, values = regression(count, 1)
    prior = vague_prior(design, values) if flat else PROPER
    matrix = correlation(xyz, xyz, 250)
    exact, mean, _ = quadrature(matrix, design, values, prior, nodes=90)
    integrated = evidence(Tridiagonal.of(matrix.copy()), design, values, prior)
    assert integrated.log_value == pytest.approx(exact, abs=0.003)
    assert integrated.log_ratio_mean == pytest.approx(mean[-1] - mean[-2], abs=0.01)


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("seed", range(3))
def test_the_range_chosen_is_the_most_likely_of_the_nine(seed):
    xyz, design, values = regression(35, seed)
    prior, distances = vague_prior(design, values), cdist(xyz, xyz)
    ranges = candidate_ranges(distances.max())
    exact = [quadrature(correlation(xyz, xyz, r), design, values, prior, 45)[0] for r in ranges]
    choice = choose_range(xyz, design, values, prior, ranges)
    assert np.allclose(ranges, distances.max() * np.arange(1, 10) / 10)
    assert choice.correlation.range_km == ranges[np.argmax(exact)]


@pytest.mark.parametrize("seed", range(5))
def test_the_climb_finds_the_range_that_the_full_search_does(seed):
    xyz, design, values = regression(400, seed)
    problem = xyz, design, values, vague_prior(design, values)
    ranges = candidate_ranges(cdist(xyz, xyz).max())
    best = max(choose_range(*problem, [range_km]).evidence.log_value for range_km in ranges)
    assert choose_range(*problem, ranges).evidence.log_value > best - 0.1


@pytest.mark.parametrize("count", [0, 1, 2, 90])
def test_the_spectrum_rebuilds_the_matrix(count):
    xyz = SCENE.sites(count, np.random.default_rng(0)).xyz
    matrix = correlation(xyz, xyz, 200)
    spectrum = Tridiagonal.of(matrix.copy()).spectrum()
    assert np.allclose(spectrum.vectors * spectrum.values @ spectrum.vectors.T, matrix)


def test_data_that_cannot_carry_a_vague_prior_get_none():
    ones, x = np.ones(9), np.arange(9.0)
    assert vague_prior(np.column_stack([ones, 3 * ones]), x) is None
    assert vague_prior(np.column_stack([ones, x]), 2 * x) is None
    assert vague_prior(np.column_stack([ones, x])[:2], x[:2] ** 2) is None
