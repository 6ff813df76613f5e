"""Annual runs and design values."""

import shutil

import numpy as np
import pandas as pd
import pytest
from projects import ROOT, Project, downscale
from scipy.stats import norm

YEARLY = {
    "stations": {"path": "stations.csv", "columns": {"year": "Year"}},
    "grid": {"path": "grid.csv", "columns": {"year": "Year"}},
    "mcmc": {"draws": 100, "burn": 50},
}
MODEL = {"name": "fourth_highest", "transform": "sqrt", "proxy": "cell"}


def fit(project, code=0, keys=None, **sections):
    given = YEARLY | {"model": MODEL | (keys or {})} | sections
    return project.fit("--overwrite", code=code, **given)


@pytest.fixture
def project(tmp_path):
    shutil.copytree(ROOT / "sample_data" / "annual", tmp_path, dirs_exist_ok=True)
    return Project(tmp_path)


@pytest.mark.slow
def test_the_truth_is_recovered_and_held_out_design_values_are_covered(tmp_path):
    downscale("simulate", "--kind=annual", "--output", tmp_path, "--days", 6, "--monitors", 200)
    project = Project(tmp_path)
    options = {"mcmc": {"draws": 400, "burn": 200}, "annual": {"truncate": False}}
    fit(project, validation={"folds": 2}, output={"thresholds": 72}, **options)
    draws = project.read("MCMC/pooled_fold1.csv")
    truth = pd.read_csv(tmp_path / "truth.csv", index_col=0)["value"]
    assert set(draws) == set(truth.index)
    assert (abs(draws.mean() - truth) / draws.std()).max() < 3.5
    for name in ("scores.csv", "summary_scores.csv"):
        scores = project.read(name).iloc[0]
        assert 0.92 < scores["coverage"] < 0.98
        assert scores["brier_72"] < 0.15
    rows = project.read("VALIDATION/DesignValues.csv")
    misses = rows["Exceedance_72"] - (rows["Observed"] > 72)
    assert scores["brier_72"] == pytest.approx(np.mean(misses**2), rel=1e-4)


@pytest.mark.slow_except("svw-yearly", "none-constant")
@pytest.mark.parametrize("scale", ["yearly", "constant"])
@pytest.mark.parametrize("proxy", ["svw", "cell", "none"])
def test_design_values_follow_from_the_years(project, proxy, scale):
    keys, levels = {"proxy": proxy, "scale": scale}, {"thresholds": [70, 75]}
    result = fit(project, keys=keys, annual={"truncate": False}, output=levels)
    assert "too narrow" not in result.output
    assert list(project.read("days.csv")["date"]) == [2020, 2021, 2022, 2023]
    years = [project.read(f"RESULTS/Predictions_{year}.csv") for year in (2021, 2022, 2023)]
    assert list(years[0])[2:5] == ["Prediction", "Uncertainty", "Median"]
    rows = project.read("RESULTS/DesignValues.csv").query("Date == 2023")
    mean = sum(year["Prediction"] for year in years).to_numpy() / 3
    sds = np.array([year["Uncertainty"] for year in years])
    learnt = project.read("TABLES/persistence.csv").iloc[0]
    assert learnt["correlation_1"] < 0.1  # the synthetic years are independent
    correlation = np.where(np.eye(3), 1, learnt["correlation_1"])
    sd = np.sqrt(np.einsum("ti,ts,si->i", sds, correlation, sds)) / 3
    assert rows["Prediction"].to_numpy() == pytest.approx(mean, abs=0.1)
    assert rows["Uncertainty"].to_numpy() == pytest.approx(sd, rel=0.04)
    assert rows["Exceedance_75"].to_numpy() == pytest.approx(norm.sf(75, mean, sd), abs=0.04)


@pytest.mark.parametrize("unit", [1, 0.001])
def test_by_default_the_standard_is_exceeded_from_71_ppb(project, unit):
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.assign(Value=unit * rows["Value"].round()))
    fit(project, model="linear", annual={"truncate": False}, output={"thresholds": unit * 70.83})
    exact = project.read("RESULTS/DesignValues.csv")
    fit(project, model="linear")
    rows = project.read("RESULTS/DesignValues.csv")
    # Three whole readings must sum to 213, which a continuous model reaches at 212.5.
    assert rows[f"Exceedance_{70 * unit:g}"].to_numpy() == pytest.approx(
        exact.iloc[:, -1], abs=0.03
    )
    assert (exact["Prediction"] - rows["Prediction"]).mean() == pytest.approx(unit / 3, rel=0.1)


@pytest.mark.parametrize("whole", [False, True])
def test_a_years_exceedance_is_that_of_a_design_value_of_one_year(project, whole):
    if whole:
        project.edit("stations.csv", lambda rows: rows.assign(Value=rows["Value"].round()))
    sections = {"model": "linear", "annual": {"years": 1}, "output": {"thresholds": 70}}
    fit(project, **sections)
    year = project.read("RESULTS/Predictions_2023.csv")["Exceedance_70"].to_numpy()
    rows = project.read("RESULTS/DesignValues.csv").query("Date == 2023")
    assert year == pytest.approx(rows["Exceedance_70"], abs=0.015)
    assert ((year > 0.3) & (year < 0.7)).any()

    fit(project, validation={"folds": 2}, **sections)
    brier = [project.read(name)["brier_70"][0] for name in ("scores.csv", "summary_scores.csv")]
    assert brier[0] == pytest.approx(brier[1], rel=0.01)


def test_years_are_made_anew_when_their_truncation_changes(project):
    for truncate in (True, False):
        sections = {"annual": {"truncate": truncate}, "output": {"thresholds": 70}}
        project.fit(**YEARLY, **sections)
        assert project.record["days"]["fitted"] == 4


def test_daily_files_give_what_their_annual_values_give(project):
    fit(project, keys={"rank": 2})
    expected = project.read("RESULTS/DesignValues.csv")

    def daily(rows):
        days = [
            rows.assign(Date=rows["Year"].astype(str) + f"-07-0{day}", Value=rows["Value"] + rise)
            for day, rise in enumerate([-5, 0, 9, -2], 1)
        ]
        short = days[0].assign(Date="2019-07-01")[rows["Year"] == 2020]
        return pd.concat([*days, short]).drop(columns="Year")

    short = (pd.read_csv(project.folder / "stations.csv")["Year"] == 2020).sum()
    project.edit("stations.csv", daily)
    project.edit("grid.csv", daily)
    files = {"stations": {"path": "stations.csv"}, "grid": {"path": "grid.csv"}}
    assert "Set annual.season" in fit(project, code=2, **files).output
    fit(project, keys={"rank": 2}, annual={"season": ["07-01", "07-05"]}, **files)
    pd.testing.assert_frame_equal(project.read("RESULTS/DesignValues.csv"), expected)
    lost = {"stations": {"incomplete_year": short}, "grid": {"incomplete_year": 1}}
    assert project.record["rows_dropped"] == lost


@pytest.mark.slow
def test_a_list_of_shapes_is_chosen_among(project):
    fit(project, keys={"shape": [-0.5, 0.9]})
    table = project.read("TABLES/pooled_shapes.csv")
    assert list(table["chosen"]) == [1, 0]
    assert table["crps"][0] < table["crps"][1]
    assert set(project.read("days.csv")["shape"]) == {-0.5}


def test_a_year_without_monitors_is_flagged_and_less_sure(project):
    project.edit("stations.csv", lambda rows: rows[rows["Year"] != 2022])
    fit(project, keys={"proxy": "svw"}, output={"layout": "one_file", "point": "median"})
    assert project.read("days.csv")["status"][2] == "no_monitors"
    rows = project.read("RESULTS/Predictions.csv")
    assert rows.groupby("Date")["Uncertainty"].mean().idxmax() == 2022
    assert rows["Prediction"].equals(rows["Median"])


@pytest.mark.slow
def test_models_are_compared_on_the_annual_values(project):
    config = project.config(model=MODEL, validation={"folds": 2}, **YEARLY)
    downscale(
        "compare",
        config,
        "--models",
        "fourth_highest:shape=[-0.5],kriging,space_time:variant=5a,evna",
    )
    assert list(project.read("scores.csv")["model"][2:3]) == ["kriging"]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"keys": {"shape": 0.1, "transform": "log"}}, "no finite variance"),
        ({"keys": {"rank": 2}, "annual": {"rank": 3}}, "annual.rank and model.rank differ"),
        ({"annual": {"season": ["11-01", "02-01"]}}, "within a calendar year"),
        ({"stations": {"path": "stations.csv", "columns": {"year": "Site"}}}, "is not a year"),
        ({"summaries": {"m": {"statistic": "highest"}}}, "one value a year"),
        ({"output": {"formats": "benmap"}}, "hold daily values"),
    ],
)
def test_mistakes_are_named(project, sections, words):
    assert words in fit(project, code=2, **sections).output


def test_values_unlike_ozone_are_not_truncated(project):
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.assign(Value=rows["Value"] / 8))
    assert "design values are not truncated" in fit(project, model="linear").output
    years = [project.read(f"RESULTS/Predictions_{year}.csv") for year in (2021, 2022, 2023)]
    rows = project.read("RESULTS/DesignValues.csv").query("Date == 2023")
    mean = sum(year["Prediction"] for year in years).to_numpy() / 3
    assert rows["Prediction"].to_numpy() == pytest.approx(mean, abs=0.02)
    assert list(rows)[-1] == "Upper"
