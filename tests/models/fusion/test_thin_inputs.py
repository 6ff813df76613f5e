"""Inputs with little in them still give finite, sensible maps."""

import numpy as np
import pandas as pd
import pytest
from fusing import World
from projects import Project


@pytest.fixture
def world(tmp_path):
    world = World(Project(tmp_path), days=5)
    world.monitors(40, 30)
    return world


def assert_sensible(world, days=None):
    names = sorted(world.project.out.glob("RESULTS/Predictions_*.csv"))
    assert len(names) == (days or world.days)
    rows = pd.concat(map(pd.read_csv, names))
    assert rows["Prediction"].between(0.5, 60).all() and rows["Uncertainty"].between(0.1, 20).all()


def on(rows, world, *days):
    return rows["date"].isin([str(world.dates[day].date()) for day in days])


def test_days_with_one_monitor_with_only_sensors_and_with_nothing(world):
    sections = world.sensors(80)
    thinned = lambda rows: rows[on(rows, world, 0, 1) | on(rows, world, 2) & (rows["site"] == 0)]  # noqa: E731
    world.project.edit("stations.csv", thinned)
    world.project.edit("sensors.csv", lambda rows: rows[~on(rows, world, 1, 4)])
    world.fit(summaries={"mean": {"statistic": "mean", "period": "run"}}, **sections)
    assert_sensible(world)


def test_a_sound_network_still_helps_beside_one_that_has_stuck(world):
    sections = world.sensors(300)
    helped = world.scores(**sections)["rmse"]
    world.save("stuck.csv", world.readings(200).assign(value=lambda rows: 5 + rows["site"] / 7))
    sections["networks"] = {"stuck": {"path": "stuck.csv"}} | sections["networks"]
    for action in ("warn", "off"):
        assert world.scores(screening={"action": action}, **sections)["rmse"] < 1.05 * helped


def test_a_held_pool_meets_new_instruments_and_a_new_level(world):
    rows = pd.read_csv(world.project.folder / "stations.csv")
    rows["kind"] = np.where(rows["site"] % 2, "Urban", "Rural")
    rows["height"], rows["warmth"] = rows["site"] % 7, world.rng.normal(size=len(rows))
    last = on(rows, world, 4)
    rows.loc[rows["site"] > 36, "kind"] = "Harbour"
    keys = {
        "model": {
            "name": "fusion",
            "transform": "sqrt",
            "covariates": ["kind", "height", "warmth"],
        },
        "prediction": {
            "locations": "grid",
            "covariates": {"kind": "Urban", "height": 3, "warmth": 0},
        },
        "summaries": {"mean": {"statistic": "mean", "period": "run"}},
        "run": {"workers": 1, "hold_pooled": True},
    }
    early = ~last & (rows["site"] < 30)
    world.save("stations.csv", rows[early])
    world.fit(**keys)
    before = world.project.results()
    world.save("stations.csv", rows[early | last])
    world.fit(False, **keys)
    assert world.project.record["days"]["fitted"] == 1
    assert world.project.results()["MCMC/pooled.csv"] == before["MCMC/pooled.csv"]
    assert_sensible(world)


@pytest.mark.parametrize("days", [1, 2, 5])
def test_five_sites_with_more_covariates_than_that(world, days):
    rows = pd.read_csv(world.project.folder / "stations.csv")
    rows = rows[(rows["site"] < max(5, 10 // days)) & on(rows, world, *range(days))]
    names = {f"x{n}": np.sin(n * rows["site"]) + n % 2 * rows["value"].index % 3 for n in range(12)}
    world.save("stations.csv", rows.assign(**names))
    model = {"name": "fusion", "transform": "sqrt", "covariates": list(names)}
    world.fit(
        model=model, prediction={"locations": "grid", "covariates": dict.fromkeys(names, 0.0)}
    )
    assert_sensible(world)
    assert len(world.project.read("TABLES/pooled_covariates.csv")) == 12
