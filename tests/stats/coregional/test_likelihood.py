"""The fast formulas against dense ones."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scenes import Scene, correlation
from scipy.linalg import block_diag
from scipy.stats import invgamma, lognorm, multivariate_normal, norm

from downscaler.stats.coregional.cokriging import cokrige
from downscaler.stats.coregional.likelihood import (
    Basis,
    Block,
    SpeciesReadings,
    blocks_of,
    evaluate,
)
from downscaler.stats.coregional.parameters import CoregionalPrior
from downscaler.stats.coregional.sampler import sample_coregional
from downscaler.stats.samplers.chain_length import ChainLength

SCENE, SPECIES = Scene.of(60, 60), 3
PRIOR = CoregionalPrior(np.array([1.0, 2.0, 0.5]), np.full((SPECIES, 2), 0.02), 900.0, True)


def readings(count, rng):
    xyz = SCENE.sites(count // 2, rng).xyz[rng.integers(count // 2, size=count)]
    design = np.column_stack([np.ones(count), rng.normal(size=count)])
    return SpeciesReadings(xyz, rng.integers(SPECIES, size=count), design, rng.normal(size=count))


def wide(day):
    return (np.eye(SPECIES)[day.species, :, None] * day.design[:, None]).reshape(-1, 2 * SPECIES)


def together(day):
    same = (day.xyz[:, None] == day.xyz).all(axis=2)
    repeats = [np.sum(day.species[row] == k) for row, k in zip(same, day.species, strict=True)]
    return same / np.sqrt(np.outer(repeats, repeats))


def dense(days, covariance, prior=PRIOR):
    """The covariance of all the readings, with β's prior in it."""
    each = [
        covariance.cross[np.ix_(day.species, day.species)]
        * correlation(day.xyz, day.xyz, covariance.range_km)
        + np.diag(covariance.nuggets[day.species])
        + covariance.nugget_covariances[np.ix_(day.species, day.species)] * together(day)
        for day in days
    ]
    design = np.vstack([wide(day) for day in days])
    return block_diag(*each) + design / prior.coefficient_precision.ravel() @ design.T


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    days = [readings(count, rng) for count in (130, 6, 20, 40)]
    points = PRIOR.start(np.ones(SPECIES)) + rng.normal(0, 0.3, (2, 10))
    points[:, 2] = [-1.0, 2.0]  # a diagonal entry on the logarithmic part of its scale
    return days, points, partial(evaluate, blocks_of(days, SPECIES), PRIOR, map)


def test_the_density_is_the_papers(case):
    days, points, at = case

    def natural(point):
        covariance = PRIOR.covariance(point)
        loadings = np.linalg.cholesky(covariance.cross) / PRIOR.units[:, None]
        pieces = loadings[np.tril_indices(SPECIES)], covariance.nuggets / PRIOR.units**2
        return np.concatenate([*pieces, [3 / covariance.range_km]])

    def expected(point):
        theta, values = natural(point), np.concatenate([day.values for day in days])
        jacobian = [(natural(point + 1e-6 * axis) - theta) / 1e-6 for axis in np.eye(10)]
        return (
            multivariate_normal.logpdf(values, cov=dense(days, PRIOR.covariance(point)))
            + lognorm.logpdf(theta[[0, 2, 5]], 10).sum()
            + norm.logpdf(theta[[1, 3, 4]], 0, 10).sum()
            + invgamma.logpdf(theta[6:9], 2, scale=0.1).sum()
            + np.linalg.slogdet(jacobian)[1]
        )

    rise = at(points[1]).log_density - at(points[0]).log_density
    assert rise == pytest.approx(expected(points[1]) - expected(points[0]), abs=1e-3)


def test_the_gradient_is_the_densitys(case):
    _, (point, _), at = case
    slopes = [
        (at(point + h).log_density - at(point - h).log_density) / 2e-5 for h in 1e-5 * np.eye(10)
    ]
    assert at(point).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)


def test_correlated_nuggets_have_the_dense_density_and_its_gradient(case):
    days, points, _ = case
    prior, below = replace(PRIOR, correlated=True), np.tril_indices(SPECIES, -1)
    points = np.insert(points, [6, 6, 6], [[0.8, -0.5, 1.5], [-0.2, 0.4, 0.1]], axis=1)
    at = partial(evaluate, blocks_of(days, SPECIES), prior, map)
    values = np.concatenate([day.values for day in days])

    def correlations(point):
        covariance = prior.covariance(point)
        variances = np.outer(covariance.nuggets, covariance.nuggets)
        return covariance.nugget_covariances / np.sqrt(variances) + np.eye(SPECIES)

    def gain(point):
        """Over the density with independent nuggets."""
        plain = np.delete(point, [6, 7, 8])
        moved = [correlations(point + h) - correlations(point) for h in 1e-6 * np.eye(13)[6:9]]
        expected = (
            multivariate_normal.logpdf(values, cov=dense(days, prior.covariance(point)))
            - multivariate_normal.logpdf(values, cov=dense(days, PRIOR.covariance(plain)))
            + np.linalg.slogdet(correlations(point))[1]
            + np.linalg.slogdet([change[below] / 1e-6 for change in moved])[1]
        )
        return at(point).log_density - case[2](plain).log_density, expected

    for point in points:
        computed, expected = gain(point)
        assert computed == pytest.approx(expected, abs=1e-3)
        slopes = [
            (at(point + h).log_density - at(point - h).log_density) / 2e-5
            for h in 1e-5 * np.eye(13)
        ]
        assert at(point).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-3)
    halved = partial(evaluate, blocks_of(days, SPECIES), replace(prior, power=0.5), map)
    slopes = [
        (halved(point + h).log_density - halved(point - h).log_density) / 2e-5
        for h in 1e-5 * np.eye(13)
    ]
    assert halved(point).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("every", [1, 30], ids=["tiles", "direct"])
def test_cokriging_is_the_conditional_normal(case, every):
    (first, *later_days), (point, _), at = case
    covariance, rng = PRIOR.covariance(point), np.random.default_rng(1)
    targets = SCENE.centroids.take(np.arange(0, 3600, every))
    designs = rng.normal(size=(SPECIES, len(targets), 2))
    m, v = cokrige(Block.of([first], SPECIES), covariance, at(point), targets, designs, 1)

    rows, species = rng.integers(len(targets), size=20), rng.integers(SPECIES, size=20)
    new = SpeciesReadings(targets.xyz[rows], species, designs[species, rows], np.zeros(20))
    both = SpeciesReadings(
        *map(np.concatenate, zip(vars(new).values(), vars(first).values(), strict=True))
    )
    matrix, values = (
        dense([both, *later_days], covariance),
        [day.values for day in (first, *later_days)],
    )
    weights = np.linalg.solve(matrix[20:, 20:], matrix[20:, :20]).T
    variances = np.diag(matrix[:20, :20] - weights @ matrix[20:, :20])
    assert m[rows, species] == pytest.approx(weights @ np.concatenate(values), abs=1e-3)
    assert v[rows, species] == pytest.approx(variances, rel=1e-3)


@pytest.mark.slow
def test_the_sampler_matches_quadrature_for_one_species():
    rng = np.random.default_rng(0)
    xyz, prior = SCENE.sites(40, rng).xyz, CoregionalPrior(np.ones(1), np.ones((1, 1)), 900.0, True)
    root = np.linalg.cholesky(0.3 * correlation(xyz, xyz, 300) + 0.05 * np.eye(40))
    days = [
        SpeciesReadings(xyz, np.zeros(40, int), np.ones((40, 1)), root @ rng.normal(size=40))
    ] * 2
    axes = np.linspace(5, 70, 16), np.linspace(-6, 0, 16), np.linspace(-8, 6, 16)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    blocks = blocks_of(days, 1)
    densities = np.array([evaluate(blocks, prior, map, point).log_density for point in grid])
    weights = np.exp(densities - np.logaddexp.reduce(densities))
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    points = sample_coregional(days, prior, ChainLength(2000, 300, 1), rng).points
    assert abs(points.mean(axis=0) - mean) / sd == pytest.approx(0, abs=0.15)
    assert points.std(axis=0) == pytest.approx(sd, rel=0.12)


@pytest.mark.parametrize("with_gradient", [True, False])
def test_single_precision_loses_little_even_with_a_poor_design(case, with_gradient):
    days, points, _ = case
    poor = np.array([[1, 1], [0, 1e-3]])
    days = [replace(day, design=day.design @ poor, values=day.values + 300) for day in days]
    blocks, basis = blocks_of(days, SPECIES), Basis.of(Block.of(days, SPECIES), PRIOR)
    exact = evaluate(blocks, PRIOR, map, points[0])
    computed = evaluate(
        list(map(basis.transform, blocks)), PRIOR, map, points[0], basis, with_gradient
    )
    assert computed.log_density == pytest.approx(exact.log_density, abs=0.01, rel=1e-6)
    assert np.linalg.solve(exact.root, computed.mean - exact.mean) == pytest.approx(0, abs=0.01)
    white = np.linalg.solve(exact.root, computed.root)
    assert white @ white.T == pytest.approx(np.eye(len(white)), abs=1e-3)
    assert not with_gradient or computed.gradient == pytest.approx(
        exact.gradient, rel=1e-3, abs=0.01
    )
