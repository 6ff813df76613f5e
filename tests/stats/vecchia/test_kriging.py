"""The fast paths, beside dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings
from downscaler.stats.vecchia.field import Field
from downscaler.stats.vecchia.layers import fit_layers
from downscaler.stats.vecchia.likelihood import Coefficients, Stack
from downscaler.stats.vecchia.sampler import CovariancePrior
from downscaler.stats.vecchia.site_means import SiteMeans

TRUE = Covariance(0.5, 0.3, 120, 60, 3.0, 2.0, 0.0, 0.7, (0.1, 0.4))
PRIOR = Coefficients(np.array([1.0, 0.5]), np.array([[0.3, 0.02], [0.02, 0.05]]))


def places(count, rng):
    xyz = rng.uniform(0, 600, (count, 3)) * [1, 1, 0]
    feature = np.sin(xyz[:, 0] / 90) + np.cos(xyz[:, 1] / 70)
    return Places(xyz, feature, xyz[:, 0] / 600, np.column_stack([np.ones(count), feature]))


def dense(first, second):
    km, unlike = cdist(first.xyz, second.xyz), np.subtract.outer(first.feature, second.feature)
    wide, near = np.hypot(km / 120, unlike / 3), np.hypot(km / 60, unlike / 2)
    amplitudes = np.sqrt(np.outer(1 + 0.7 * first.gap, 1 + 0.7 * second.gap))
    return 0.5 * (1 + wide) * np.exp(-wide) + 0.3 * amplitudes * np.exp(-near)


def with_coefficients(first, second):
    return dense(first, second) + first.design @ PRIOR.covariance @ second.design.T


def noise(readings):
    return np.diag(np.array([0.1, 0.4])[readings.network] * (1 + 0.7 * readings.gap))


def drawn(at, rng, sensors=0):
    size = len(at)
    readings = Readings.at(
        at, np.zeros(size), 1 * (np.arange(size) >= size - sensors), np.ones(size), np.zeros(size)
    )
    whole = with_coefficients(at, at) + noise(readings)
    values = at.design @ PRIOR.mean + np.linalg.cholesky(whole) @ rng.normal(size=size)
    return replace(readings, values=values), whole


def exact(readings, whole, targets):
    weights = np.linalg.solve(whole, with_coefficients(readings, targets)).T
    mean = targets.design @ PRIOR.mean + weights @ (readings.values - readings.design @ PRIOR.mean)
    variance = with_coefficients(targets, targets) - weights @ with_coefficients(readings, targets)
    return mean, variance.diagonal() + 0.1 * (1 + 0.7 * targets.gap)


@pytest.mark.parametrize(("count", "tolerance"), [(15, 1e-6), (300, 0.004)])
def test_the_likelihood_is_the_dense_one(count, tolerance):
    rng = np.random.default_rng(0)
    layers = [drawn(places(size, rng), rng, size // 3) for size in (count, count - 4, 1)]
    expected = sum(
        stats.multivariate_normal(day.design @ PRIOR.mean, whole).logpdf(day.values)
        for day, whole in layers
    )
    stack = Stack.of([day for day, _ in layers])
    size = len(stack.rows)
    log_likelihood = stack.log_likelihood(TRUE, PRIOR, np.ones(size)) - size / 2 * np.log(2 * np.pi)
    assert log_likelihood == pytest.approx(expected, abs=tolerance * size * 2)


@pytest.mark.parametrize(
    ("count", "sensors", "tolerance"), [(14, 0, 0.02), (400, 0, 0.06), (400, 300, 0.09)]
)
def test_predictions_are_those_of_dense_kriging(count, sensors, tolerance):
    rng = np.random.default_rng(1)
    readings, whole = drawn(places(count, rng), rng, sensors)
    targets = places(200, rng)
    (mean, variance), estimate = (
        exact(readings, whole, targets),
        Field.given(TRUE, PRIOR, readings).at(targets),
    )
    assert np.sqrt(np.mean((estimate.mean - mean) ** 2 / variance)) < tolerance
    assert np.sqrt(estimate.variance) == pytest.approx(np.sqrt(variance), rel=0.02)


def test_a_map_has_no_seams():
    """A tenth of the step makes a tenth of the largest change, which a jump would not."""
    rng = np.random.default_rng(2)
    field = Field.given(TRUE, PRIOR, drawn(places(400, rng), rng, 200)[0])

    def largest_changes(count):
        xyz = np.linspace([-100, 50, 5], [700, 550, 5], count)
        estimate = field.at(Places(xyz, np.zeros(count), np.zeros(count), np.ones((count, 2))))
        return abs(np.diff([estimate.mean, estimate.variance, estimate.roughness])).max(axis=1)

    assert (largest_changes(50_000) < 0.12 * largest_changes(5_000)).all()


def test_one_bad_reading_barely_moves_its_neighbours():
    rng = np.random.default_rng(3)
    readings, whole = drawn(places(150, rng), rng)
    spoilt, targets = (
        replace(readings, values=readings.values + 40 * (np.arange(150) == 7)),
        places(500, rng),
    )
    clean, robust = (Field.given(TRUE, PRIOR, day).at(targets).mean for day in (readings, spoilt))
    assert (
        abs(robust - clean).max() < 0.6 < 10 < abs(exact(spoilt, whole, targets)[0] - clean).max()
    )


def test_site_means_are_found_beneath_the_days_fields_and_their_gaps():
    rng = np.random.default_rng(4)
    at, effects = places(80, rng), rng.normal(0, 1, 80)
    kept = [np.flatnonzero(rng.random(80) < 0.5) for _ in range(200)]
    days = [drawn(at, rng)[0] for _ in kept]
    days = [
        replace(day, values=day.values + effects).take(rows)
        for day, rows in zip(days, kept, strict=True)
    ]
    estimates = np.zeros(80)
    for _ in range(3):
        means = SiteMeans(80)
        left = [
            replace(day, values=day.values - estimates[rows])
            for day, rows in zip(days, kept, strict=True)
        ]
        means.add(Stack.of(left), np.concatenate(kept), TRUE, PRIOR)
        estimates += means.solve()[0]
    errors = estimates - effects
    assert np.std(errors - at.design @ np.linalg.lstsq(at.design, errors)[0]) < 0.09


@pytest.mark.slow
def test_the_posterior_holds_the_parameters_that_made_the_data():
    rng, scores = np.random.default_rng(5), []
    sds = {"broad": 1, "fine": 1, "broad_km": 0.7, "fine_km": 0.7, "broad_feature": 1, 0: 1, 1: 1}
    for _ in range(8):
        layers = [drawn(places(100, rng), rng, 40)[0] for _ in range(12)]
        offsets = rng.normal(size=len(sds)) * list(sds.values())
        prior = CovariancePrior(CovariancePrior(TRUE, sds).at(-offsets), sds)
        fit = fit_layers(
            layers, prior, (np.full(2, 2.0), np.array([0.5, 0.2]), np.zeros(2, bool)), 5000
        )
        draws = fit.sample(ChainLength(600, 300, 1), rng)
        scores.append((draws.mean(axis=0) - offsets) / draws.std(axis=0))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)
