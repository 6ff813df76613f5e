from dataclasses import replace

import numpy as np
import pytest
from scenes import Scene
from scipy.spatial.distance import cdist

from downscaler.models.base import FitError
from downscaler.stats.covariances.correlation import Matern

SCENE = Scene.of(20, 24)


def pool(model, days, seed=1):
    return model.pool([model.observe(day) for day in days], np.random.default_rng(seed))


def network_days(count, monitors, rng):
    network = SCENE.sites(monitors, rng, clustered=True)
    days = [SCENE.day(monitors, rng, k, sites=network) for k in range(count)]
    return [day.take(np.flatnonzero(rng.random(monitors) > 0.1)) for day in days]


@pytest.mark.slow_except("1-0.01")
@pytest.mark.parametrize(("count", "tolerance"), [(12, 0.01), (1, 0.01)])
def test_classes_of_draws_predict_as_each_draws_own_correlation_does(count, tolerance):
    rng = np.random.default_rng(0)
    days = network_days(count, 60, rng)
    fitted = pool(SCENE.model("svw", pooling="pooled", covariance="matern", transform="log"), days)
    day, targets = days[-1], SCENE.sites(100, rng)
    predicted = fitted.fit(day, (), rng).predict(targets).cumulants

    draws, knots = fitted.summary.draws, fitted.chain.knots[:, -100:]
    x, x_new = (
        SCENE.dense_smoother(s, 100)(np.log(day.field), knots) for s in (day.monitors, targets)
    )
    means, variances = [], []
    for d in range(len(knots)):
        b0, b1, spatial, nugget, range_km, smoothness = (column[d] for column in draws.values())
        among, across = (
            Matern(range_km, smoothness)(cdist(day.monitors.xyz, s.xyz))
            for s in (day.monitors, targets)
        )
        weights = np.linalg.solve(among + nugget / spatial * np.eye(len(among)), across)
        means.append(b0 + b1 * x_new[:, d] + (np.log(day.values) - b0 - b1 * x[:, d]) @ weights)
        variances.append(spatial + nugget - spatial * np.sum(weights * across, axis=0))
    sd = np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    assert np.max(abs(np.sqrt(predicted.variance) / sd - 1)) < tolerance
    assert np.max(abs(predicted.mean - np.mean(means, axis=0)) / sd) < 2 * tolerance


def test_a_pool_recovers_the_truth_and_predicts_a_day_with_no_monitors():
    rng = np.random.default_rng(0)
    fitted = pool(
        SCENE.model("linear", pooling="pooled", transform="log"), network_days(30, 50, rng)
    )
    truth = {
        "beta0": np.log(0.8),
        "beta1": 1,
        "sigma2_beta0": 0.25**2,
        "tau2": 0.15**2,
        "range_km": 300,
    }
    for name, draws in fitted.summary.draws.items():
        assert abs(draws.mean() - truth[name]) < 3 * draws.std()
    empty = SCENE.day(0, rng, 99)
    z = fitted.fit(empty, (), rng).predict(SCENE.centroids).cumulants
    assert np.allclose(z.mean, np.log(0.8 * empty.field), atol=0.08)
    assert np.allclose(z.variance, 0.25**2 + 0.15**2, rtol=0.2)


@pytest.mark.slow_except("0")
@pytest.mark.parametrize("knots", [0, 4])
def test_the_spectral_slope_follows_the_scale_at_which_the_grid_is_right(knots):
    rng, days = np.random.default_rng(0), []
    model = SCENE.model("spectral", bases=6, basis="bspline", knots=knots)
    frequencies = model.regressors.proxy.frequencies
    for day in network_days(10, 80, rng):
        long = frequencies.split(
            day.field, [np.exp(-((frequencies.shares / 0.4) ** 2))], day.monitors.cells
        )
        days.append(replace(day, values=long[:, 0] + rng.normal(0, 0.5, len(long))))
    for table in pool(model, days).summary.tables.values():
        truth = np.exp(-((table["frequency"] / frequencies.highest / 0.4) ** 2))
        assert (
            np.median(abs(table["slope"] - truth)) < 0.05 * max(knots, 1) ** 0.5
        )  # knots share the data
        assert np.mean((table["lower"] - 0.02 < truth) & (truth < table["upper"] + 0.02)) > 0.85
        assert np.allclose(table["period_km"] * table["frequency"], 2 * np.pi * 12)


@pytest.mark.slow_except("kernel")
@pytest.mark.parametrize("name", ["spectral", "kernel", "svw"])
def test_units_do_not_matter(name):
    rng, results = np.random.default_rng(0), []
    days = network_days(3, 30, rng)
    for unit in (1.0, 1000.0):
        scaled = [replace(day, values=day.values / unit, field=day.field / unit) for day in days]
        fitted = pool(SCENE.model(name, draws=100, pooling="pooled", transform="sqrt"), scaled)
        results.append(
            unit * np.array(fitted.fit(scaled[0], (), rng).predict(SCENE.centroids).moments())
        )
    assert np.allclose(*results, rtol=1e-3)


def test_too_little_to_pool_is_refused():
    with pytest.raises(FitError, match="under 12 observations"):
        pool(SCENE.model("kernel"), [SCENE.day(5, np.random.default_rng(0))])


def huddled(day, gap_km):
    """Two of its monitors, the second moved to `gap_km` from the first."""
    first = day.monitors.take(np.array([0, 0]))
    return replace(
        day.take(np.arange(2)), monitors=replace(first, xyz=first.xyz + np.c_[[0, gap_km]])
    )


@pytest.mark.parametrize("pooling", ["pooled", "daily"])
@pytest.mark.parametrize("covariance", ["matern", "exponential"])
def test_a_day_whose_monitors_are_very_close_keeps_its_variance(pooling, covariance):
    rng = np.random.default_rng(0)
    *days, last = network_days(5, 40, rng)
    model = SCENE.model("linear", pooling=pooling, covariance=covariance, transform="log")
    for gap_km in (0.02, 0.3):
        day = huddled(last, gap_km)
        fitted = pool(model, [*days, day]) if pooling == "pooled" else model
        posterior = fitted.fit(day, days, rng)
        draws = (fitted if pooling == "pooled" else posterior).summary.draws["sigma2_beta0"]
        used = np.concatenate([kriging.chain.spatial for kriging in posterior.krigings])
        assert used.mean() == pytest.approx(draws.mean(), rel=0.03)
