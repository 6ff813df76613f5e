"""The fast paths, beside dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.vecchia import local_effects
from downscaler.stats.vecchia.coefficients import Coefficients, TermPrior
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings
from downscaler.stats.vecchia.field import TARGET_NEIGHBOURS, neighbours
from downscaler.stats.vecchia.layers import fit_layers
from downscaler.stats.vecchia.likelihood import Stack
from downscaler.stats.vecchia.sampler import CovariancePrior
from downscaler.stats.vecchia.site_means import site_means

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
    readings = Readings.at(at, np.zeros(size), 1 * (np.arange(size) >= size - sensors))
    whole = with_coefficients(at, at) + noise(readings)
    values = at.design @ PRIOR.mean + np.linalg.cholesky(whole) @ rng.normal(size=size)
    return replace(readings, values=values), whole


def given(readings):
    return condition(TRUE, PRIOR, [readings])[0]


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
    field = given(readings)
    whole += np.diag(field.noise) - noise(readings)  # the noise that it has learnt
    (mean, variance), estimate = exact(readings, whole, targets), field.at(targets)
    near = neighbours(readings, targets.xyz, TARGET_NEIGHBOURS)
    mean += local_effects.bumps(near, field.amplitudes, readings.network, field.radius_km)[0]
    assert np.sqrt(np.mean((estimate.mean - mean) ** 2 / variance)) < tolerance
    assert np.sqrt(estimate.variance) == pytest.approx(np.sqrt(variance), rel=0.02)


def test_a_map_has_no_seams():
    """A tenth of the step makes a tenth of the largest change, which a jump would not."""
    rng = np.random.default_rng(2)
    field = given(drawn(places(400, rng), rng, 200)[0])

    def largest_changes(count):
        xyz = np.linspace([-100, 50, 5], [700, 550, 5], count)
        estimate = field.at(Places(xyz, np.zeros(count), np.zeros(count), np.ones((count, 2))))
        return abs(np.diff(estimate)).max(axis=1)

    assert (largest_changes(50_000) < 0.12 * largest_changes(5_000)).all()


def test_left_out_estimates_are_those_of_dense_algebra():
    rng = np.random.default_rng(6)
    readings, whole = drawn(places(14, rng), rng)
    field = given(readings)
    precision = np.linalg.inv(whole + np.diag(field.local_variance))
    residuals = precision @ (readings.values - readings.design @ PRIOR.mean) / precision.diagonal()
    assert readings.values - field.left_out.mean == pytest.approx(residuals, abs=0.03)
    variance = 1 / precision.diagonal() - field.local_variance
    assert field.left_out.variance == pytest.approx(variance, rel=0.02)


def test_anisotropy_stretches_distance_along_its_axis():
    ends = np.array([[0, 0, 0], [100, 0, 0], [0, 100, 0], [60, 60, 0], [-60, 60, 0.0]])
    points = Places(ends, *np.zeros((2, 5)), np.ones((5, 2)))
    east, diagonal = (
        np.linalg.norm(replace(TRUE, **{name: 4.0}).coordinates(points)[1:, :3], axis=1)
        for name in ("stretch_east", "stretch_northeast")
    )
    assert east[:2] == pytest.approx([50, 200])
    assert diagonal[2:] == pytest.approx(np.hypot(60, 60) * np.array([0.5, 2]))


@pytest.mark.parametrize("score", [0.5, 2, 4, 6, 30])
def test_a_local_effect_is_the_posterior_mean_of_a_student_amplitude(score):
    a = np.sinh(np.linspace(-7, 7, 200_001))
    prior = stats.t(local_effects.DEGREES, scale=local_effects.SCALE)
    density = prior.pdf(a) * stats.norm.pdf(score - a) * np.gradient(a)
    odds = local_effects.local_odds(np.array(score**2))
    assert score * odds / (1 + odds) == pytest.approx(a @ density / density.sum(), rel=0.01)


def test_an_extreme_reading_is_kept_at_its_place_and_moves_nothing_far_off():
    rng = np.random.default_rng(3)
    readings, whole = drawn(places(150, rng), rng)
    spoilt = replace(readings, values=readings.values + 40 * (np.arange(150) == 7))
    targets = places(500, rng)
    far = targets.take(cdist(targets.xyz, readings.xyz[7:8])[:, 0] > 30)
    without = given(readings.take(np.arange(150) != 7)).at(far).mean
    assert abs(given(spoilt).at(far).mean - without).max() < 0.1
    assert abs(exact(spoilt, whole, far)[0] - without).max() > 3
    assert given(spoilt).at(spoilt).mean[7] == pytest.approx(spoilt.values[7], abs=0.3)


def test_layers_taken_together_are_as_when_taken_alone():
    rng = np.random.default_rng(7)
    layers = [drawn(places(size, rng), rng, size // 3)[0] for size in (40, 1, 9)]
    layers.insert(1, layers[0].take(np.arange(0)))
    targets = places(20, rng)
    for layer, field in zip(layers, condition(TRUE, PRIOR, layers), strict=True):
        assert np.array(field.at(targets)) == pytest.approx(np.array(given(layer).at(targets)))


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
        left = [
            replace(day, values=day.values - estimates[rows])
            for day, rows in zip(days, kept, strict=True)
        ]
        chunk = Stack.of(left), np.concatenate(kept), np.ones((200, 1))
        estimates += site_means([chunk], (1, 80), TRUE, PRIOR)[0][0]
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
        fit = fit_layers(layers, prior, [TermPrior(2.0, 0.5), TermPrior(2.0, 0.2)])
        draws = fit.sample(ChainLength(600, 300, 1), rng)
        scores.append((draws.mean(axis=0) - offsets) / draws.std(axis=0))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)
