"""Whole runs of `fusion`, on synthetic data."""

import numpy as np
import pandas as pd
import pytest
from fusing import FIRST, SOUTH, WEST, World
from projects import Project, downscale
from pyarrow import feather

import downscaler

DAY = f"RESULTS/Predictions_{FIRST}.csv"


@pytest.fixture
def world(tmp_path):
    world = World(Project(tmp_path))
    world.monitors()
    return world


@pytest.mark.slow
def test_days_and_their_means_are_covered(tmp_path):
    world = World(Project(tmp_path), days=30)
    world.monitors(120, 400)
    mean = {"mean": {"statistic": "mean", "period": "run"}}
    result = world.fit(validation={"path": "held.csv"}, summaries=mean, mcmc={})
    levels = pd.concat(
        map(feather.read_feather, world.project.out.glob(".downscaler/days/????-??-??.arrow"))
    )["level"]
    assert 0.935 <= result.scores["coverage"][0] <= 0.965
    assert 0.46 <= levels.between(0.25, 0.75).mean() <= 0.54
    assert 0.90 <= result.summary_scores["coverage"][0] <= 0.98
    assert set(result.days["status"]) == {"ok"}


@pytest.mark.slow
def test_a_good_proxy_helps_and_a_useless_one_costs_little(tmp_path):
    world = World(Project(tmp_path), days=12)
    world.monitors(80, 300)
    plain = world.scores()["crps"]
    assert world.scores(**world.satellite())["crps"] < 0.9 * plain
    assert world.scores(**world.satellite(useful=False))["crps"] < 1.01 * plain


def test_a_gap_widens_the_interval_and_leaves_no_edge(world):
    proxies = world.satellite(0.3)
    hole = lambda rows: (rows["date"] == FIRST) & (rows["lon"] > WEST + 4)  # noqa: E731
    whole = world.cells(0.2 + 0.1 * (world.hidden + 0.3 * world.modelled), 56)
    world.project.edit(
        "aod.csv",
        lambda rows: rows.assign(value=rows["value"].mask(rows["date"] == FIRST, whole["value"])),
    )
    world.fit(**proxies)
    before = world.project.read(DAY)
    world.project.edit("aod.csv", lambda rows: rows[~hole(rows)])
    world.fit(**proxies)
    after = world.project.read(DAY)
    wider, east = after["Uncertainty"] / before["Uncertainty"], after["Longitude"] > WEST + 4
    assert wider[east].mean() > 1.15 * wider[~east].mean()
    steps = abs(np.diff(after["Prediction"].to_numpy().reshape(40, 40))).mean(axis=0)
    assert steps[19] < 1.2 * steps[10:19].max()


@pytest.mark.parametrize("count", [pytest.param(5000, marks=pytest.mark.slow), 500])
def test_sensors_are_calibrated_and_broken_ones_ignored(world, count):
    plain = world.scores()
    scores = world.scores(**world.sensors(count))
    assert scores["rmse"] < 0.75 * plain["rmse"]
    assert abs(scores["nmb"]) < 2
    assert 0.92 < scores["coverage"] < 0.98
    line = world.project.read("TABLES/pooled_networks.csv").iloc[1]
    assert (line["network"], line["sites"]) == ("sensors", count)
    assert line["slope"] == pytest.approx(1.6, abs=0.08)
    weights = world.project.read("TABLES/pooled_instruments.csv").query("network == 'sensors'")[
        "weight"
    ]
    assert weights.nsmallest(count // 50).max() < 0.3 * weights.median()


def test_a_few_sensors_with_a_bias_are_calibrated_too(world):
    world.scores(**world.sensors(40, slope=0.7, bias=5, broken=0))
    line = world.project.read("TABLES/pooled_networks.csv").iloc[1]
    assert abs(line["slope"] - 0.7) < 3 * line["slope_sd"] < 0.2
    assert abs(line["bias"] - 5) < 3 * line["bias_sd"]


@pytest.mark.slow_except("log")
@pytest.mark.parametrize("transform", ["log", "sqrt", "none"])
def test_a_plume_is_kept_and_stays_local(world, transform):
    model = {"name": "fusion", "transform": transform}
    world.fit(model=model)
    clean = world.project.read(DAY)
    north, east = (
        np.array([0.6, 0.7, 0.5, 0.62, 0.5]) + SOUTH,
        np.array([0.5, 0.6, 0.65, 0.8, 0.45]) + WEST,
    )
    smoke = world.at(world.roots, north, east).assign(
        value=world.rng.uniform(300, 500, 5 * world.days)
    )
    world.project.edit("stations.csv", lambda rows: pd.concat([rows, smoke]))
    world.fit(model=model)
    smoky = world.project.read(DAY)
    degrees = np.hypot(smoky["Latitude"] - north.mean(), smoky["Longitude"] - east.mean())
    assert smoky["Prediction"][degrees.idxmin()] > 250
    far = degrees > 5
    assert smoky["Uncertainty"][far].mean() == pytest.approx(
        clean["Uncertainty"][far].mean(), rel=0.25
    )


def test_a_new_day_is_added_with_the_pooled_fit_held(world):
    sections = world.sensors(100) | world.satellite()
    files = {
        name: pd.read_csv(world.project.folder / name) for name in ("stations.csv", "grid.csv")
    }
    held = {"run": {"workers": 1, "hold_pooled": True}} | sections
    for name in files:
        world.project.edit(name, lambda rows: rows[rows["date"] < rows["date"].max()])
    world.fit(False, **held)
    before = world.project.results()
    for name, rows in files.items():
        world.save(name, rows)
    (world.project.out / DAY).unlink()
    world.fit(False, **held)
    assert world.project.record["days"]["fitted"] == 2
    after = world.project.results()
    assert {name for name in before if after[name] != before[name]} - {"suspects.csv"} == {
        "days.csv"
    }
    last = f"RESULTS/Predictions_{world.dates[-1].date()}.csv"
    added = world.project.read(last)["Prediction"]
    world.fit(False, **sections)
    assert world.project.record["days"]["fitted"] == world.days
    assert abs(added - world.project.read(last)["Prediction"]).mean() < 0.3


@pytest.mark.slow
def test_workers_and_the_order_of_rows_change_no_byte(world):
    sections = world.sensors(100) | world.satellite()
    world.fit(**sections)
    first = world.project.results()
    for name in ("stations.csv", "sensors.csv"):
        world.project.edit(name, lambda rows: rows.sample(frac=1, random_state=0))
    world.fit(run={"workers": 2}, **sections)
    lines_moved = {"suspects.csv": first["suspects.csv"]}
    assert world.project.results() | lines_moved == first


@pytest.mark.slow
def test_paired_input_takes_a_column_with_blanks(world):
    rows = world.readings(90)
    sites = rows[rows["date"] == FIRST][["lat", "lon"]].to_numpy().T
    rows["cmaq"] = world.at((3.1 + 0.5 * world.modelled) ** 2, *sites)["value"]
    rows["aod"] = world.at(0.3 + 0.1 * world.hidden, *sites)["value"].mask(
        world.rng.random(len(rows)) < 0.3
    )
    world.save("stations.csv", rows)
    paired = {"stations": {"path": "stations.csv", "columns": {"model": "cmaq"}}, "grid": None}
    proxies = {"proxies": {"aod": {"column": "aod"}}}
    without, with_it = (
        world.fit(validation={"folds": 2}, **paired, **keys).scores["crps"][0]
        for keys in ({}, proxies)
    )
    assert with_it < 0.85 * without
    world.fit(**paired, **proxies)
    sds, blank = world.project.read(DAY)["Uncertainty"], rows["aod"][:90].isna()
    assert sds[blank].mean() > sds[~blank].mean()


@pytest.mark.slow
def test_a_comparison_says_which_models_ran_without_the_rest(world):
    keys = {
        "model": "fusion",
        "mcmc": {"draws": 20, "burn": 10},
        "validation": {"path": "held.csv"},
    }
    config = world.project.config(**keys, **world.sensors(200), **world.satellite())
    notes = downscaler.compare(config, ["fusion", "vna"]).scores.set_index("model")["note"]
    assert (notes["fusion"], notes["vna"]) == ("", "ran without networks and proxies")


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"model": "linear", "networks": {"a": {"path": "held.csv"}}}, "linear can't use networks"),
        ({"model": "svw", "proxies": {"a": {"path": "grid.csv"}}}, "svw can't use proxies"),
        ({"proxies": {"a": {"column": "aod"}}}, "proxies.a.column is for paired input"),
        ({"proxies": {"a": {}}}, "give path"),
        ({"proxies": {"a": {"path": "none.csv"}}}, "proxies.a.path"),
        ({"networks": {"a": {"path": "stations.csv"}}}, "both stations and networks.a"),
        ({"networks": {"../a": {"path": "held.csv"}}}, "only letters"),
        ({"model": "linear", "run": {"hold_pooled": True}}, "hold_pooled is for"),
    ],
)
def test_mistakes_are_named(world, sections, words):
    assert (
        words
        in downscale("check", world.project.config(**{"model": "fusion"} | sections), code=2).output
    )


def test_a_proxy_of_other_days_draws_a_warning_and_does_no_harm(world, caplog):
    plain, rows = world.scores()["crps"], world.cells(world.hidden, 5)
    world.save("late.csv", rows.assign(date=rows["date"] + pd.Timedelta(days=99)))
    assert world.scores(proxies={"a": {"path": "late.csv"}})["crps"] < 1.01 * plain
    assert "proxies.a has no value at any monitor" in caplog.text


@pytest.mark.slow
def test_sensors_and_a_netcdf_proxy_serve_without_any_grid(world):
    sections = world.sensors(300) | {"grid": None, "proxies": {"aod": {"path": "aod.nc"}}}
    world.satellite()
    rows = pd.read_csv(world.project.folder / "aod.csv", parse_dates=["date"])
    rows.set_index(["date", "lat", "lon"]).to_xarray().to_netcdf(world.project.folder / "aod.nc")
    assert world.scores(**sections)["crps"] < 0.7 * world.scores(grid=None)["crps"]
    world.fit(output={"report": True}, **sections)
    assert "tau2_sensors" in world.project.read("MCMC/pooled.csv")
    assert (world.project.out / "report.html").exists()
