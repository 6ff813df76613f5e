"""Monitors whose coordinates change."""

import shutil

import numpy as np
import pandas as pd
import pytest
from projects import DATES, ROOT, Project, downscale

from downscaler import load_config
from downscaler.dataset.sites import settled, settled_results
from downscaler.evaluation.ranking import rank
from downscaler.pipeline.preparation import prepare

KM = 1 / 111.2  # in degrees of latitude
NAMED = {"path": "stations.csv", "columns": {"site": "Site"}}


def table(*rows):
    """From a site, a day, and kilometres north."""
    site, day, north = zip(*rows, strict=True)
    dates = pd.Timestamp("2020-07-01") + pd.to_timedelta(day, "D")
    places = {"latitude": 35 + KM * np.array(north), "longitude": -80.0}
    return pd.DataFrame({"site": site, "date": dates} | places)


def north_of(latitudes):
    return list(((latitudes - 35) / KM).round(6))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([("a", 2, 0.3), ("a", 0, 0), ("a", 1, 0)], [0.3, 0.3, 0.3]),
        ([("a", 0, 0), ("a", 1, 0), ("a", 1, 0.3), ("a", 2, 0.3)], [0.3] * 4),
        ([("a", 0, 0), ("a", 1, 0.3), ("a", 2, 0)], [0, 0, 0]),
        ([("a", 0, 0), ("b", 1, 0.3), ("", 2, 0.4), ("", 3, 0.5)], [0, 0.3, 0.4, 0.5]),
        ([("a", 0, 0), ("a", 1, 0.2), ("a", 2, 50)], [0.2, 0.2, 50]),
        ([("a", 0, 0), ("a", 1, 0.7), ("a", 2, 1.4)], [0, 1.4, 1.4]),
        ([("a", 0, 0), ("a", 0, 0.3), ("a", 1, 0), ("a", 1, 0.3)], [0, 0.3, 0, 0.3]),
        ([("a", 0, 0), ("b", 0, 0), ("a", 1, 0.3)], [0.3, 0.3, 0.3]),
    ],
    ids=["latest", "seam", "back", "others", "moved", "creeping", "side_by_side", "two_names"],
)
def test_only_a_resurvey_changes_a_place(rows, expected):
    monitors = table(*rows)
    assert north_of(settled([monitors])[0]["latitude"]) == expected
    assert north_of(settled([monitors[::-1]])[0]["latitude"]) == expected[::-1]

    results = monitors.rename(columns=str.title).set_axis([7] * len(rows))
    for given, names in ((results, monitors.drop(columns="site")), (results.iloc[:, 1:], monitors)):
        settled_rows = settled_results(given, names, "Date")
        assert north_of(settled_rows["Latitude"]) == expected
        assert settled_rows.drop(columns="Latitude").equals(given.drop(columns="Latitude"))


def test_a_site_has_one_place_in_both_files_and_its_height_goes_with_it():
    old = table(("a", 0, 0), ("a", 1, 0)).assign(**{"covariate z": 9.0, "covariate t": [1.0, 2.0]})
    new = table(("a", 2, 0.3)).assign(**{"covariate z": 12.0, "covariate t": 3.0})
    first, second = settled([old, new])
    assert north_of(first["latitude"]) == [0.3, 0.3]
    assert (list(first["covariate z"]), list(first["covariate t"])) == ([12, 12], [1, 2])
    assert second.equals(new)


def shifted(rows, which, km=0.2):
    return rows.assign(Latitude=rows["Latitude"].mask(which, rows["Latitude"] + km * KM))


def test_a_resurvey_in_mid_season_leaves_the_year_complete(project):
    keys = {"stations": NAMED, "model": "vna", "prediction": {"locations": "stations"}}
    keys["annual"] = {"season": ["07-01", "07-05"], "rank": 2}
    project.fit(**keys)
    expected, dropped = project.read("RESULTS/Predictions_2020.csv"), project.record["rows_dropped"]
    project.edit("stations.csv", lambda rows: shifted(rows, rows["Date"] < DATES[2]))
    assert "resurveyed site(s)" in project.fit("--overwrite", **keys).stderr
    assert project.read("RESULTS/Predictions_2020.csv").equals(expected)
    assert project.record["rows_dropped"] == dropped


def test_a_resurvey_between_years_leaves_the_design_values_as_they_were(tmp_path):
    shutil.copytree(ROOT / "sample_data" / "annual", tmp_path, dirs_exist_ok=True)
    project = Project(tmp_path)
    keys = {
        "stations": {"path": "stations.csv", "columns": {"site": "Site", "year": "Year"}},
        "grid": {"path": "grid.csv", "columns": {"year": "Year"}},
        "validation": {"folds": 2},
    }
    project.fit(**keys)
    expected = project.read("VALIDATION/DesignValues.csv")
    project.edit("stations.csv", lambda rows: shifted(rows, rows["Year"] < 2022))
    project.fit("--overwrite", **keys)
    assert project.read("VALIDATION/DesignValues.csv").equals(expected)


@pytest.mark.parametrize(
    "split", [{"folds": 4}, {"folds": 4, "by": "block"}, {"percent": 30, "by": "site"}], ids=str
)
def test_a_resurveyed_monitor_stays_in_one_fold(project, split):
    project.edit("stations.csv", lambda rows: shifted(rows, rows["Date"] < DATES[2]))
    config = load_config(project.config(stations=NAMED, validation=split))
    (scratch := project.folder / "scratch").mkdir()
    plan = prepare(config, scratch)
    sites = plan.dataset.monitors.assign(fold=plan.folds).groupby("site")
    assert sites["latitude"].nunique().max() == 2  # a daily run keeps each row's place
    assert sites["fold"].nunique().max() == 1


def test_a_resurveyed_monitor_is_one_cluster_of_a_ranking(project, monkeypatch):
    counts = set()

    def counting(held_out, sites, days):
        counts.add(len(np.unique(sites)))
        return rank(held_out, sites, days)

    monkeypatch.setattr("downscaler.products.ranking.rank", counting)
    project.edit("stations.csv", lambda rows: shifted(rows, rows["Date"] < DATES[2]))
    downscale("compare", project.config(stations=NAMED), "--models", "vna")
    assert counts == {pd.read_csv(project.folder / "stations.csv")["Site"].nunique()}


def test_a_name_used_far_apart_is_reported(project):
    assert "site name" not in project.fit(stations=NAMED, model="vna").stderr
    project.edit("stations.csv", lambda rows: rows.replace({"Site": {"S00002": "S00001"}}))
    said = project.fit(stations=NAMED, model="vna").stderr
    assert "1 site name(s) are used for places over 1 km apart, such as S00001 at" in said


@pytest.mark.parametrize("folder", ["VALIDATION", "RESULTS"])
def test_a_resurveyed_monitor_has_one_summary_of_all_its_days(project, folder):
    project.edit("paired.csv", lambda rows: shifted(rows, rows["Date"] < DATES[2]))
    project.fit(
        stations={"path": "paired.csv", "columns": {"site": "Site", "model": "Model"}},
        grid=None,
        validation={"folds": 2} if folder == "VALIDATION" else None,
        summaries={"m": {"statistic": "mean", "period": "run"}},
    )
    sites = pd.read_csv(project.folder / "paired.csv").groupby("Site")
    expected = zip(sites["Latitude"].last().round(5), sites.size(), strict=True)
    rows = project.read(f"{folder}/Summary_m.csv")
    assert sorted(zip(rows["Latitude"].round(5), rows["Days"], strict=True)) == sorted(expected)
