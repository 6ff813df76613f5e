"""On days drawn from the model's own equations."""

import numpy as np
import pandas as pd
import pytest
from fusion_days import Simulated, two_scales
from scipy.spatial.distance import cdist


def table(pool, name):
    return pd.DataFrame(pool.summary.tables[name])


def test_intervals_cover_at_their_rates_and_the_error_is_near_the_least_possible():
    levels, ratios = [], []
    for seed in range(4):
        world = Simulated(days=15, seed=seed)
        rmse, of_world = world.held_out_scores(world.pool())
        levels.append(of_world)
        ratios.append(rmse / exact_rmse(world))
    assert np.mean(abs(np.array(levels) - 0.5) < 0.475) == pytest.approx(0.95, abs=0.015)
    assert np.mean(abs(np.array(levels) - 0.5) < 0.25) == pytest.approx(0.5, abs=0.04)
    assert np.mean(ratios) < 1.02


def exact_rmse(world):
    """Of dense kriging from all the days at once, with the true parameters."""
    km, fitted = cdist(world.xyz, world.xyz), np.arange(world.count) < world.monitors
    covariance = np.kron(np.eye(world.days), 0.4**2 + two_scales(km, 0.1, 0.04, 0.02))
    covariance += np.kron(np.ones((world.days, world.days)), two_scales(km, 0.02, 0.02, 0.02))
    fitted, roots = np.tile(fitted, world.days), world.roots.ravel()
    across = covariance[fitted][:, ~fitted]
    weights = np.linalg.solve(covariance[fitted][:, fitted], across)
    variance = covariance.diagonal()[~fitted] - (weights * across).sum(axis=0)
    expected = (3.2 + (roots[fitted] - 3.2) @ weights) ** 2 + variance
    return np.sqrt(np.mean((expected - roots[~fitted] ** 2) ** 2))


@pytest.mark.parametrize("days", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_a_curved_effect_is_found_among_200_covariates(days):
    world = Simulated(days=days, monitors=250)
    plain = world.held_out_scores(world.pool())[0]
    world.covariates = {f"x{n}": world.rng.uniform(-1, 1, world.count) for n in range(200)}
    world.roots += 1.5 * (world.covariates["x7"] ** 2 - 1 / 3) + 0.8 * world.covariates["x90"]
    pool = world.pool()
    rmse, levels = world.held_out_scores(pool)
    assert rmse < 1.35 * plain < 0.7 * world.held_out_scores(world.pool(use_covariates=False))[0]
    assert 0.9 < np.mean(abs(levels - 0.5) < 0.475) < 0.99
    leading = table(pool, "covariates")[:2].set_index("covariate")
    assert set(leading.index) == {"x7", "x90"} and leading["share"].sum() > 0.9
    assert leading["slope"]["x90"] == pytest.approx(0.8, abs=0.15)


def test_a_curved_effect_of_the_weather_is_found_and_useless_covariates_cost_little():
    world = Simulated()
    plain = world.held_out_scores(world.pool())[0]
    world.covariates = {f"x{n}": world.rng.uniform(-1, 1, world.roots.shape) for n in range(20)}
    world.covariates |= {f"z{n}": world.rng.normal(size=world.count) for n in range(20)}
    world.roots += 1.2 * (abs(world.covariates["x3"]) - 0.5)
    pool = world.pool()
    assert world.held_out_scores(pool)[0] < 1.1 * plain
    first = table(pool, "covariates").iloc[0]
    assert (first["covariate"], first["kind"]) == ("x3", "changing")
    assert first["importance"] == pytest.approx(1.2 / np.sqrt(12), rel=0.2)


def rmse_of_roots(world, pool):
    """On the model's own scale, where a higher level brings no larger errors."""
    days = (pool.fit(world.day(number), (), world.rng) for number in range(world.days))
    roots = [day.predict(world.day(0, held_out=True).monitors).cumulants.mean for day in days]
    return np.sqrt(np.mean((roots - world.roots[:, world.monitors :]) ** 2))


def test_each_level_of_a_category_has_its_effect_and_an_unknown_one_is_less_sure():
    world = Simulated()
    plain = rmse_of_roots(world, world.pool())
    codes = world.rng.integers(3, size=world.count)
    world.covariates = {"type": 1.0 * codes}
    world.roots += np.array([0.0, 0.9, -0.9])[codes]
    pool = world.pool(categories={"type": ("Urban", "Road", "Rural")})
    assert rmse_of_roots(world, pool) < 1.04 * plain
    day, targets = pool.fit(world.day(0), (), world.rng), world.day(0, held_out=True).monitors
    known = day.predict(targets).cumulants.variance
    targets.covariates["type"] = np.full(len(targets), -1.0)
    assert day.predict(targets).cumulants.variance.mean() > 1.5 * known.mean()


def test_a_site_effect_that_changes_with_the_season_is_learnt():
    world = Simulated(days=48, step=15, monitors=40, held_out=40)
    amplitude = world.rng.normal(0, 0.4, world.count)
    world.roots += np.outer(np.sin(2 * np.pi * 15 * np.arange(48) / 365.25 + 1), amplitude)
    pool = world.pool()
    fitted = table(pool, "instruments")["seasonal_amplitude"]
    assert np.sort(fitted) == pytest.approx(np.sort(abs(amplitude[:40])), abs=0.15)
    assert np.mean(abs(world.held_out_scores(pool)[1] - 0.5) < 0.475) > 0.91
