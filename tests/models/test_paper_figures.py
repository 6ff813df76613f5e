"""The tables and maps behind the papers' figures, against truths that no reordering matches."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scenes import Scene, correlation
from scipy import stats

from downscaler.covariates.knots import knot_positions
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day
from downscaler.reporting import findings
from downscaler.stats.extremes.distribution import KthHighest

SCENE = Scene.of(20, 24)


def pool(model, days):
    return model.pool([model.observe(day) for day in days], np.random.default_rng(1))


def spectral_findings(knots):
    """The proxy, and made-up draws of its coefficients with their names and tables."""
    rng, proxy = np.random.default_rng(0), SCENE.model("spectral", bases=4, knots=knots)
    proxy = proxy.regressors.proxy
    slope, terms = rng.normal(size=500), rng.normal(size=(500, proxy.offsets + proxy.shrunk))
    terms += rng.normal(0, 3, terms.shape[1])
    tables = proxy.tables(slope, terms, np.zeros((0, 25)), np.zeros(0))
    return proxy, slope, terms, proxy.parameters(np.zeros(500), slope, terms), tables


@pytest.mark.parametrize("knots", [0, 4])
def test_the_spectral_curve_is_what_predictions_do_to_a_wave(knots):
    """At a knot, predictions blend the knots' curves with known weights."""
    proxy, slope, terms, named, tables = spectral_findings(knots)
    table = pd.DataFrame({"knot": 1} | tables["slope"]).set_index("knot")
    places = knot_positions(SCENE.lattice, 4)
    wave = np.cos(2 * np.pi * (4 * SCENE.lattice.rows / 20 + 2 * SCENE.lattice.columns / 24))
    crest = Sites(places, np.full(4, wave.argmax()))
    further = proxy.terms(wave, crest)
    gains = slope.mean() + further[:, proxy.offsets :] @ terms.mean(axis=0)[proxy.offsets :]
    period_km, curves = 12 / np.hypot(4 / 20, 2 / 24), []
    for knot, rows in table.groupby("knot"):
        curves.append(np.interp(1 / period_km, 1 / rows["period_km"], rows["slope"]))
        alphas = np.array([named[f"alpha{k}" + f"_knot{knot}" * bool(knots)] for k in (1, 2, 3, 4)])
        shares = rows["frequency"].to_numpy()[:, None] / (np.pi * np.sqrt(2))
        draws = stats.binom.pmf(np.arange(4), 3, np.minimum(shares, 1)) @ alphas
        assert np.allclose(rows["slope"], draws.mean(axis=1))
        assert np.allclose(rows[["lower", "upper"]].T, np.percentile(draws, [2.5, 97.5], axis=1))
    weights = further[:, :4] if knots else np.ones((4, 1))
    assert np.allclose(gains, weights @ curves, atol=0.005)
    assert not knots or list(weights.argmax(axis=1)) == [0, 1, 2, 3]


def test_the_spectral_bands_are_those_of_least_squares():
    rng, proxy = np.random.default_rng(0), spectral_findings(0)[0]
    survey, truth = rng.normal(size=(200, 25)), np.linspace(1, -0.2, 25)
    values = 3 + survey @ truth + rng.normal(size=200)
    table = proxy.tables(np.zeros(2), np.zeros((2, 4)), survey, values)["bands"]
    design = np.column_stack([survey, np.ones(200)])
    fitted, squares = np.linalg.lstsq(design, values)[:2]
    errors = np.sqrt(squares / (200 - 26) * np.linalg.inv(design.T @ design).diagonal())
    for column, sds in (("lower", -1.96), ("slope", 0), ("upper", 1.96)):
        assert np.allclose(table[column], (fitted + sds * errors)[:25])
    assert np.allclose(table["frequency"], (np.arange(25) + 0.5) * np.pi * np.sqrt(2) / 25)


def test_the_spectral_curve_is_drawn_against_its_own_periods():
    table = pd.DataFrame(spectral_findings(4)[-1]["slope"])
    panels = findings._slope(table).figure.axes
    for axes, (_, rows) in zip(panels, table.groupby("knot"), strict=True):
        assert np.allclose(axes.lines[0].get_xydata(), rows[["period_km", "slope"]])


def biased_days(rng):
    """Eight days with lines of their own, and a persistent local intercept and slope."""
    sites, lines = SCENE.sites(60, rng), np.c_[np.linspace(2, 9, 8), np.linspace(1.2, 0.6, 8)]
    root = np.linalg.cholesky(correlation(sites.xyz, sites.xyz, 150))
    local = root @ rng.normal(size=(60, 2)) * [1.0, 0.3]
    local[:, 0] -= 10 * local[:, 1]
    days = []
    for t, line in enumerate(lines):
        field = rng.normal(10, 3, 480)
        intercept, slope = (line + local).T
        values = intercept + slope * field[sites.cells] + rng.normal(0, 0.3, 60)
        days.append(Day(datetime.date(2020, 1, 1 + t), sites, values, field))
    return days, lines, local


@pytest.mark.slow
def test_space_time_finds_each_days_line_and_maps_the_bias_with_the_right_spread():
    rng, scores = np.random.default_rng(0), []
    for _ in range(3):
        days, lines, local = biased_days(rng)
        training = [day.take(np.arange(30)) for day in days]
        fitted = pool(SCENE.model("space_time", 100, variant="1"), training)
        table = pd.DataFrame(fitted.summary.tables["overall"])
        assert list(table["date"].dt.date) == [day.date for day in days]
        means, sds = table[["beta0", "beta1"]].to_numpy(), table[["beta0_sd", "beta1_sd"]]
        # The local terms' mean is barely known, and moves every day's line alike.
        assert np.allclose(means - means.mean(0), lines - lines.mean(0), atol=[0.7, 0.07])
        assert (abs(means - lines) < 3.5 * sds).all(axis=None)
        assert (sds < [2.5, 0.25]).all(axis=None)
        bias = fitted.fit(training[1], (), rng).bias(days[1].monitors)
        for name, truth in zip(("Additive", "Multiplicative"), (lines[1] + local).T, strict=True):
            mean, sd = bias[f"{name}_Bias"], bias[f"{name}_Bias_SD"]
            assert np.corrcoef(mean[:30], truth[:30])[0, 1] > 0.95
            scores.append((mean - truth) / sd)
    for coefficient_scores in (scores[::2], scores[1::2]):
        assert 0.75 < np.sqrt(np.mean(np.square(coefficient_scores))) < 1.3


@pytest.mark.slow
def test_the_best_shape_is_fitted_and_each_year_keeps_its_own_line():
    rng, noise, years = np.random.default_rng(0), KthHighest(4, -0.5), []
    sites, slopes = SCENE.sites(60, rng), {2001: 0.6, 2002: 1.0, 2003: 1.5}
    for year, slope in slopes.items():
        field = rng.normal(70, 8, 480)
        values = slope * field[sites.cells] + 3 * noise.draw(60, rng)
        years.append(Day(datetime.date(year, 1, 1), sites, values, field))
    fitted = pool(SCENE.model("fourth_highest", 100, proxy="cell", shape=[1.0, -0.5]), years)
    table, true_draws = fitted.summary.tables["shapes"], 3 * noise.draw((2, 100_000), rng)
    assert (list(table["shape"]), list(table["chosen"])) == ([1.0, -0.5], [0, 1])
    assert fitted.noise.shape == -0.5
    assert table["crps"][1] < table["crps"][0]
    # The true distribution's CRPS is half the mean gap between two of its draws.
    assert table["crps"][1] == pytest.approx(abs(true_draws[0] - true_draws[1]).mean() / 2, rel=0.2)
    for day in years:
        slope, intercept = np.polyfit(day.field[sites.cells], day.values, 1)
        draws = fitted.summary.draws[f"beta1_{day.date.year}"]
        assert draws.mean() == pytest.approx(slope, abs=0.05)
        mean = fitted.fit(day, (), rng).predict(SCENE.centroids).moments()[0]
        assert np.sqrt(np.mean((mean - slope * day.field - intercept) ** 2)) < 1
