import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scenes import Scene, correlation
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from downscaler.models.base import FitError
from downscaler.stats.distributions.transforms import TRANSFORMS

SMALL, LARGE = Scene.of(20, 24), Scene.of(90, 110)


def krige_draw_by_draw(scene, posterior, day, targets, transform, knots):
    """The textbook way: a dense solve for each draw, and the back-transform of each."""
    day = day.take(np.lexsort((day.values, *day.monitors.xyz.T)))
    chain, scale = posterior.krigings[0].chain, TRANSFORMS[transform]
    field, values, monitors = scale.forward(day.field), scale.forward(day.values), day.monitors
    if knots:
        x, x_new = (scene.dense_smoother(s, knots)(field, chain.knots) for s in (monitors, targets))
    else:
        x, x_new = (np.tile(field[s.cells, None], len(chain.nugget)) for s in (monitors, targets))
    among, across = (
        correlation(monitors.xyz, s.xyz, posterior.summary.fixed["range_km"])
        for s in (monitors, targets)
    )
    means, variances = [], []
    for d, (beta, spatial, nugget) in enumerate(
        zip(chain.coefficients, chain.spatial, chain.nugget, strict=True)
    ):
        weights = np.linalg.inv(among + nugget / spatial * np.eye(len(among))) @ across
        m = beta[0] + beta[1] * x_new[:, d] + (values - beta[0] - beta[1] * x[:, d]) @ weights
        v = spatial + nugget - spatial * np.sum(weights * across, axis=0)
        first, second = {
            "none": lambda m, v: (m, m**2 + v),
            "sqrt": lambda m, v: (m**2 + v, m**4 + 6 * m**2 * v + 3 * v**2),
            "log": lambda m, v: (np.exp(m + v / 2), np.exp(2 * m + 2 * v)),
        }[transform](m, v)
        means.append(first)
        variances.append(second)
    mean = np.mean(means, axis=0)
    return mean, np.sqrt(np.mean(variances, axis=0) - mean**2)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    ("scene", "monitors", "knots"),
    [
        pytest.param(SMALL, 0, 100, id="no monitors"),
        pytest.param(SMALL, 3, 100, id="three monitors"),
        pytest.param(SMALL, 60, 100, id="crowded knots"),
        pytest.param(LARGE, 105, 0, id="tiles, cell proxy"),
        pytest.param(LARGE, 300, 16, id="tiles, lone knots", marks=pytest.mark.slow),
        pytest.param(LARGE, 400, 0, id="one factor", marks=pytest.mark.slow),
        pytest.param(LARGE, 160, 100, id="tiles, lone and crowded knots"),
    ],
)
def test_prediction_equals_kriging_draw_by_draw(scene, monitors, knots, transform):
    rng = np.random.default_rng(monitors)
    day = scene.day(monitors, rng)
    keys = {"name": "svw", "knots": knots} if knots else {"name": "linear"}
    posterior = scene.model(**keys, transform=transform).fit(day, (), rng)
    mean, sd = posterior.predict(scene.centroids, moments_only=True).moments()
    rows = np.union1d(rng.permutation(len(mean))[:1000], day.monitors.cells)
    targets = scene.centroids.take(rows)
    exact_mean, exact_sd = krige_draw_by_draw(scene, posterior, day, targets, transform, knots)
    assert np.max(abs(sd[rows] / exact_sd - 1)) < 0.001
    assert np.max(abs(mean[rows] - exact_mean) / exact_sd) < 0.003


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_quantiles_and_exceedances_equal_those_of_the_draws(transform):
    rng, levels = np.random.default_rng(0), [0.025, 0.5, 0.975]
    posterior = LARGE.model("svw", knots=16, transform=transform).fit(LARGE.day(400, rng), (), rng)
    predictive, rows = posterior.predict(LARGE.centroids), rng.permutation(9900)[:1500]
    m, v = posterior.predict(LARGE.centroids.take(rows)).components(np.arange(1500))
    assert len(predictive._unlike_normal()) < 9000  # or the expansion would go untested
    for level, limits in zip(levels, predictive.quantiles(levels).T, strict=True):
        z = TRANSFORMS[transform].forward(limits[rows])[:, None]
        exact = ndtr((z - m) / np.sqrt(v)).mean(axis=1)
        assert np.max(abs(ndtri(exact) - ndtri(level))) < 0.01
        assert np.max(abs(ndtri(predictive.cdf(limits)[rows]) - ndtri(exact))) < 0.01


def test_monitors_too_close_for_single_precision_are_kriged_in_double():
    rng = np.random.default_rng(0)
    sites = Scene.of(2, 12).sites(500, rng)  # within a corner of the large grid
    sites = replace(sites, cells=cdist(sites.xyz, LARGE.centroids.xyz).argmin(axis=1))
    day = LARGE.day(500, rng, sites=sites)
    priors = {"sigma2_beta0": {"shape": 1e4, "scale": 1e6}, "tau2": {"shape": 1e4, "scale": 6e4}}
    model = LARGE.model("linear", draws=20, range_km=4000, priors=priors)
    posterior, rows = model.fit(day, (), rng), np.unique(sites.cells)
    sd = posterior.predict(LARGE.centroids).moments()[1][rows]
    exact = krige_draw_by_draw(LARGE, posterior, day, LARGE.centroids.take(rows), "none", 0)[1]
    assert np.allclose(sd, exact, rtol=2e-4, atol=0)


@pytest.mark.parametrize("transform", [*TRANSFORMS, {"stations": "log", "grid": "sqrt"}])
@pytest.mark.parametrize(("monitors", "other_days"), [(40, 0), (4, 0), (4, 5), (0, 5)])
@pytest.mark.parametrize("name", ["svw", "kriging"])
def test_ppm_gives_the_ppb_result_over_1000(name, monitors, other_days, transform):
    rng = np.random.default_rng(0)
    days = [SMALL.day(monitors, rng), *(SMALL.day(20, rng, k + 1) for k in range(other_days))]
    days[0].values[:1] = 0.0
    results = []
    for unit in (1.0, 1000.0):
        day, *lenders = (replace(d, values=d.values / unit, field=d.field / unit) for d in days)
        posterior = SMALL.model(name, transform=transform).fit(
            day, lenders, np.random.default_rng(1)
        )
        results.append(np.array(posterior.predict(SMALL.centroids).moments()) * unit)
    assert np.allclose(*results, rtol=1e-4)


def test_a_days_arrays_are_freed_without_the_garbage_collector():
    """It runs too seldom to keep up with 40 MB a day, so a cycle would make memory grow."""
    rng, model, targets = np.random.default_rng(0), LARGE.model("svw", knots=9), LARGE.centroids
    day, sizes = LARGE.day(150, rng), []
    model.fit(day, (), rng).predict(targets).moments()
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(3):
            model.fit(day, (), rng).predict(targets).moments()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
        gc.enable()
    assert sizes[-1] - sizes[0] < 200_000


def test_the_order_of_the_monitors_does_not_matter():
    day, model = SMALL.day(30, np.random.default_rng(0)), SMALL.model("svw")
    first, second = (
        model.fit(ordered, (), np.random.default_rng(1)).summary.draws["tau2"]
        for ordered in (day, day.take(np.arange(30)[::-1]))
    )
    assert np.array_equal(first, second)


def test_given_priors_and_range_replace_the_defaults():
    rng = np.random.default_rng(0)
    priors = {"beta1": {"mean": 2, "sd": 1e-4}, "tau2": {"shape": 1e5, "scale": 3e5}}
    for monitors in (30, 3):
        model = SMALL.model("linear", priors=priors, range_km=77)
        posterior = model.fit(SMALL.day(monitors, rng), (), rng)
        assert posterior.summary.fixed == {"range_km": 77}
        assert posterior.summary.draws["beta1"].mean() == pytest.approx(2, abs=1e-3)
        assert posterior.summary.draws["tau2"].mean() == pytest.approx(3, rel=0.01)


def test_with_no_monitors_and_no_other_days_the_grid_is_right():
    rng = np.random.default_rng(0)
    day = SMALL.day(0, rng)
    posterior = SMALL.model("linear", draws=4000).fit(day, (), rng)
    mean, sd = posterior.predict(SMALL.centroids).moments()
    assert posterior.summary.borrowed
    assert np.max(abs(mean - day.field) / sd) < 0.06
    assert 0.3 < np.median(sd) / day.field.mean() < 0.7


def test_sparse_days_learn_the_grid_bias_from_other_days_and_stay_calibrated():
    rng, model = np.random.default_rng(0), SMALL.model("linear", transform="log")
    ratios, covered = [], []
    for number in range(40):
        lenders = [SMALL.day(25, rng, k) for k in range(6)]
        day = SMALL.day(30, rng, 10)
        held_out = day.take(np.arange(3, 30))
        posterior = model.fit(day.take(np.arange(number % 4)), lenders, rng)
        lower, middle, upper = posterior.predict(held_out.monitors).quantiles([0.025, 0.5, 0.975]).T
        ratios.append(np.mean(middle / day.field[held_out.monitors.cells]))
        covered.append(np.mean((lower < held_out.values) & (held_out.values < upper)))
    assert np.mean(ratios) == pytest.approx(0.8, abs=0.05)
    assert 0.92 < np.mean(covered) < 0.985


@pytest.mark.parametrize("constant", ["values", "field"])
def test_a_constant_day_is_fitted_with_a_borrowed_prior(constant):
    rng = np.random.default_rng(0)
    day = SMALL.day(30, rng)
    day = replace(day, **{constant: np.full_like(getattr(day, constant), 10.0)})
    posterior = SMALL.model("svw").fit(day, (), rng)
    mean, sd = posterior.predict(SMALL.centroids).moments()
    assert posterior.summary.borrowed
    assert np.all(sd > 0)
    assert abs(np.median(mean) - day.values.mean()) < 2


def test_a_day_of_zeros_has_no_logarithm():
    rng = np.random.default_rng(0)
    day = replace(SMALL.day(5, rng), values=np.zeros(5))
    with pytest.raises(FitError, match="monitors: every value is zero"):
        SMALL.model("linear", transform="log").fit(day, (), rng)
