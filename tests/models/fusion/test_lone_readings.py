"""A lone high reading is kept where it is, changes little elsewhere, and is listed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fusion_days import Simulated, sites
from projects import Project

import downscaler


@pytest.fixture(scope="module", params=["sqrt", "log", "none"])
def fitted(request):
    world = Simulated()
    return world, world.pool(request.param)


def with_reading(world, pool, monitor, value):
    day = world.day(0)
    values = np.where(np.arange(world.monitors) == monitor, value, day.values)
    return pool.fit(replace(day, values=values), (), world.rng)


@pytest.mark.parametrize("monitor", [0, 1, 2])
def test_it_is_kept_and_stays_local(fitted, monitor):
    world, pool = fitted
    targets, values = sites(world.xyz), [60, 80, 100, 165.3, 300, 1000]
    far = np.linalg.norm(world.xyz - world.xyz[monitor], axis=1) > 100
    # The plume hides what the monitor would have read, so the day to match is one without it.
    without = world.day(0).take(np.flatnonzero(np.arange(world.monitors) != monitor))
    mean, sd = pool.fit(without, (), world.rng).predict(targets).moments()
    at_monitor = []
    for value in values:
        new_mean, new_sd = with_reading(world, pool, monitor, value).predict(targets).moments()
        at_monitor.append(new_mean[monitor])
        assert (abs(new_mean - mean) / sd)[far].max() < 0.15
        assert abs(new_sd / sd - 1)[far].max() < 0.2
    assert np.array(at_monitor) / values == pytest.approx(np.ones(6), abs=0.3)
    assert (np.diff(at_monitor) > 0).all()


def test_no_prediction_jumps_as_a_reading_rises(fitted):
    """A quarter of the step makes a quarter of the largest change, which a jump would not."""
    world, pool = fitted
    targets = sites(world.xyz)
    days = (with_reading(world, pool, 0, value) for value in np.geomspace(5, 100, 241))
    results = np.log([day.predict(targets).moments() for day in days])
    fine, coarse = (abs(np.diff(results[::step], axis=0)).max() for step in (1, 4))
    assert fine < 0.35 * coarse


def test_it_is_reported_with_its_row(fitted):
    world, pool = fitted
    (local,) = (d for d in with_reading(world, pool, 17, 200).discounts() if d.kind == "local")
    assert (local.network, local.row, local.value) == (None, 17, pytest.approx(200))
    assert local.weight < 0.1 and local.expected < 30


@pytest.mark.slow
def test_the_smoke_at_natural_bridge_is_kept_in_its_day_and_its_year(real_data, tmp_path):
    path, project = real_data / "airdata/pm25_va_2023.csv", Project(tmp_path)
    rows = pd.read_csv(path)
    peak = rows.loc[rows["Daily Mean PM2.5 Concentration"].idxmax()]
    config = project.config(
        stations={"path": str(path)},
        grid=None,
        model={"name": "fusion", "transform": "sqrt"},
        prediction={"locations": "stations"},
        summaries={"year": {"statistic": "mean", "period": "run"}},
    )
    downscaler.fit(config)

    def there(name):
        table = project.read(name)
        return table[np.isclose(table["Latitude"], peak["Site Latitude"], atol=1e-4, rtol=0)]

    assert there("RESULTS/Predictions_2023-11-17.csv")["Prediction"].item() > 0.9 * 165.3
    assert "implausible" not in set(project.read("days.csv")["status"])
    year = there("RESULTS/Summary_year.csv")
    assert year["Lower"].item() < 7.56 < year["Upper"].item()
    assert project.read("suspects.csv").query("value == 165.3")["action"].item() == "kept_local"
