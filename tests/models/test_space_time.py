import datetime
from dataclasses import replace

import numpy as np
import pytest
from panels import VARIANTS, local_covariance, truth
from scenes import Scene
from scipy.spatial.distance import pdist

from downscaler.models.base import Day

SCENE, DAYS, SITES, TRAINING = Scene.of(30, 40), 16, 70, 40


def simulate(variant, rng, **changes):
    """A tenth of the readings are missing, and so is the whole of day 5."""
    (local, slope), sites = VARIANTS[variant], SCENE.sites(SITES, rng)
    parameters = truth(local, slope, pdist(sites.xyz[:TRAINING]).max() * np.array([0.3, 0.5]))
    parameters = replace(parameters, **changes)
    matrix = local_covariance(local, parameters, sites.xyz, DAYS).reshape(
        DAYS * (1 + slope) * SITES, -1
    )
    b = np.linalg.cholesky(matrix + 1e-9 * np.eye(len(matrix))) @ rng.standard_normal(len(matrix))
    # So few days' shocks are scaled to have just the variances that the fit should find.
    shocks = rng.normal(size=(DAYS, 2))
    shocks *= [0.3, 0.1] / np.sqrt(np.mean(shocks**2, axis=0))
    departure, days = np.zeros(2), []
    for t, local_terms in enumerate(b.reshape(DAYS, -1, SITES)):
        departure = (0.7 if variant[0] in "245" else 0.0) * departure + shocks[t]
        field = rng.normal(10, 1, len(SCENE.lattice.rows))
        x = np.array([np.ones(SITES), field[sites.cells] - 10])
        values = (np.array([9, 0.8]) + departure) @ x + np.sum(local_terms * x[: 1 + slope], axis=0)
        values += rng.normal(0, parameters.nugget**0.5, SITES)
        day = Day(datetime.date(2020, 1, 1 + t), sites, values, field)
        kept = np.flatnonzero(rng.random(TRAINING) > (0.1 if t != 5 else 1))
        days.append((day.take(kept), day.take(np.arange(TRAINING, SITES))))
    return parameters, days


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_recovers_its_parameters_and_covers_held_out_values(variant):
    rng, model, levels = np.random.default_rng(1), SCENE.model("space_time", variant=variant), []
    data_rng = np.random.default_rng(0)  # its own, so that a change to the sampler keeps the data
    # With constant local terms a held-out site's errors repeat, so more data sets are needed.
    for _ in range(8 if VARIANTS[variant][0] == "constant" else 3):
        true, days = simulate(variant, data_rng)
        pool = model.pool([model.observe(training) for training, _ in days], rng)
        expected = {"beta1": 0.8, "tau2": true.nugget, "V11": 0.09, "V22": 0.01, "rho_beta0": 0.7}
        expected |= {f"A{a + 1}{b + 1}": value for (a, b), value in np.ndenumerate(true.loadings)}
        expected |= dict(zip(("rho_local0", "rho_local1"), true.rho, strict=False))
        expected |= dict(
            zip(("sigma2_lasting", "sigma2_site"), true.persistent_variances, strict=False)
        )
        for name in expected.keys() & pool.summary.draws.keys():
            scale = np.log if name.startswith(("V", "tau", "sigma")) else np.array  # skewed
            draws = scale(pool.summary.draws[name])
            assert abs(draws.mean() - scale(expected[name])) < 4 * draws.std(), name
        assert pool.summary.draws["A11"].std() < 0.2  # the prior's is over 1
        for training, held_out in days:
            predictive = pool.fit(training, (), rng).predict(held_out.monitors)
            levels.append(predictive.cdf(held_out.values))
    assert 0.92 <= np.mean(abs(np.array(levels) - 0.5) < 0.475) <= 0.98


@pytest.mark.slow
def test_the_first_days_of_a_persistent_field_are_covered():
    rng, model = np.random.default_rng(0), SCENE.model("space_time", 60, variant="4a")
    scores = []
    for _ in range(12):
        days = simulate("4a", rng, rho=np.array([0.9]))[1]
        pool = model.pool([model.observe(training) for training, _ in days], rng)
        for training, held_out in days[:2]:
            z = pool.fit(training, (), rng).predict(held_out.monitors).cumulants
            scores.append((held_out.values - z.mean) / np.sqrt(z.variance))
    assert 0.85 < np.std(scores) < 1.15


def test_tiles_give_the_direct_result():
    rng, scene = np.random.default_rng(0), Scene.of(60, 60)
    model, day = (
        scene.model("space_time", draws=20, variant="3", transform="log"),
        scene.day(110, rng),
    )
    posterior = model.pool([model.observe(day)], rng).fit(day, (), rng)
    rows = np.arange(0, 3600, 3)
    tiled = np.array(posterior.predict(scene.centroids).moments())[:, rows]
    direct = np.array(posterior.predict(scene.centroids.take(rows)).moments())
    assert np.allclose(tiled, direct, rtol=0.001)
