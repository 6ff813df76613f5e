"""Further networks and proxies in an annual run."""

import datetime

import numpy as np
import pandas as pd
import pytest
from projects import DATES, Project

import downscaler
from downscaler.pipeline.preparation import prepare

PLACE = ["Latitude", "Longitude"]
YEARS = (2020, 2021, 2022)
BY_YEAR = {"year": "Year", "latitude": "Latitude", "longitude": "Longitude"}
ANNUAL = {
    "networks": {"sensors": {"path": "sensors.csv"}},
    "proxies": {"aod": {"path": "aod.csv", "columns": {"value": "AOD"}}},
    "annual": {"rank": 2, "season": ["07-01", "07-05"], "min_complete_percent": 80},
    "model": {"name": "fusion", "transform": "sqrt"},
    "mcmc": {"draws": 40, "burn": 10},
}


@pytest.fixture
def project(tmp_path):
    def three_years(rows):
        return pd.concat(
            rows.assign(Date=rows["Date"].str.replace("2020", str(year))).assign(
                **{name: rows[name] + year - 2020 for name in {"Value", "Model"} & set(rows)}
            )
            for year in YEARS
        )

    project = Project.synthetic(tmp_path)
    for name in ("stations", "sensors", "grid", "aod", "paired"):
        project.edit(f"{name}.csv", three_years)
    return project


def prepared(project, **sections):
    scratch = project.folder / f"scratch{len(list(project.folder.glob('scratch*')))}"
    scratch.mkdir()
    return prepare(downscaler.load_config(project.config(**ANNUAL | sections)), scratch).dataset


def by_year(project, name, column):
    rows = pd.read_csv(project.folder / name)
    return rows.groupby([rows["Date"].str[:4].astype(int).rename("Year"), *PLACE])[column]


def second_highest(values):
    return np.sort(values)[-2] if len(values) >= 4 else np.nan


def values_of(table, column="value"):
    return table.sort_values(["date", "latitude", "longitude"])[column].to_numpy()


def test_a_networks_days_are_screened_and_then_ranked(project):
    project.edit(
        "sensors.csv",
        lambda rows: rows.assign(Value=rows["Value"].mask(rows["Date"] == DATES[2], 400)),
    )
    dataset = prepared(project)
    assert list(dataset.suspects["date"]) == [pd.Timestamp(DATES[2])]
    spoilt = (pd.read_csv(project.folder / "sensors.csv")["Value"] == 400).sum()
    project.edit("sensors.csv", lambda rows: rows[rows["Value"] != 400])
    series = by_year(project, "sensors.csv", "Value")
    assert list(values_of(dataset.networks["sensors"])) == list(series.agg(second_highest).dropna())
    short = series.size()[series.size() < 4].sum()
    assert dataset.dropped["networks.sensors"] == {"suspect": spoilt, "incomplete_year": short}


def test_a_network_that_screening_leaves_no_year_of_is_left_out(project):
    project.edit("sensors.csv", lambda rows: rows.assign(Value=0))
    dataset = prepared(project)
    assert dataset.networks["sensors"].empty
    assert "goes on without" in dataset.suspects["reason"][0]


def test_a_proxy_is_the_mean_of_the_days_that_it_has(project):
    project.edit("aod.csv", lambda rows: rows.assign(AOD=rows["AOD"].mask(rows["Latitude"] < 31)))
    store = prepared(project).proxies["aod"]
    assert store.dates == tuple(datetime.date(year, 1, 1) for year in YEARS)
    series = by_year(project, "aod.csv", "AOD")
    assert series.count().nunique() > 3
    means = series.mean()[2021].reindex(list(zip(store.latitude, store.longitude, strict=True)))
    assert means.isna().any()
    np.testing.assert_allclose(store.field(store.dates[1]), means, rtol=1e-6)


def test_sources_given_by_year_give_the_same_run(project):
    project.fit(**ANNUAL)
    assert list(project.read("days.csv")["date"]) == list(YEARS)
    from_days = project.read("RESULTS/DesignValues.csv")["Prediction"]
    sensors = by_year(project, "sensors.csv", "Value").agg(second_highest).dropna()
    sensors.to_csv(project.folder / "sensors.csv")
    by_year(project, "aod.csv", "AOD").mean().to_csv(project.folder / "aod.csv")
    yearly = {
        "networks": {"sensors": {"path": "sensors.csv", "columns": BY_YEAR | {"value": "Value"}}},
        "proxies": {"aod": {"path": "aod.csv", "columns": BY_YEAR | {"value": "AOD"}}},
    }
    project.fit("--overwrite", **ANNUAL | yearly)
    from_years = project.read("RESULTS/DesignValues.csv")["Prediction"]
    np.testing.assert_allclose(from_years, from_days, rtol=0.02)
    assert "the run is daily" in project.fit(code=2, **ANNUAL | yearly | {"annual": None}).stderr


def test_sensors_improve_an_annual_validation(project):
    def rmse(**sections):
        project.fit("--overwrite", validation={"folds": 2}, **ANNUAL | sections)
        return project.read("scores.csv")["rmse"][0]

    assert rmse() < rmse(networks=None)


def test_a_portable_annual_fit_predicts_the_same_again(project):
    project.fit(output={"portable": True}, **ANNUAL)
    (project.folder / "aod.csv").unlink()
    output = {"directory": project.folder / "again"}
    again = downscaler.predict({"fit": project.out, "output": output, "run": {"workers": 1}})
    pd.testing.assert_frame_equal(again.predictions(), downscaler.open(project.out).predictions())


def test_a_paired_proxy_is_the_mean_of_the_days_that_are_not_blank(project):
    def with_aod(rows):
        blank = (rows.index % 3 == 0) | (rows["Site"] == "S00002")
        return rows.assign(AOD=(rows["Value"] / 100).mask(blank))

    project.edit("paired.csv", with_aod)
    keys = {
        "stations": {"path": "paired.csv", "columns": {"model": "Model"}},
        "grid": None,
        "networks": None,
        "proxies": {"aod": {"column": "AOD"}},
    }
    series = by_year(project, "paired.csv", "AOD")
    means = series.mean()[series.size() >= 4]
    assert means.isna().any()
    np.testing.assert_allclose(
        values_of(prepared(project, **keys).monitors, "covariate AOD"), means
    )
    project.fit(**ANNUAL | keys)
    assert "failed" not in set(project.read("days.csv")["status"])
