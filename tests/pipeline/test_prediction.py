import hashlib

import numpy as np
import pandas as pd
import pytest
from projects import DATES

import downscaler

FIRST = f"RESULTS/Predictions_{DATES[0]}.csv"
VALUES = ["Latitude", "Longitude", "Prediction", "Uncertainty"]
PAIRED = {"stations": {"path": "paired.csv", "columns": {"value": "Value", "model": "Model"}}}


def test_a_run_writes_the_manuals_files(project):
    project.fit(model={"name": "svw"})
    assert set(project.results()) == {
        "days.csv",
        "suspects.csv",
        *(f"MCMC/{date}.csv" for date in DATES),
        *(f"RESULTS/Predictions_{date}.csv" for date in DATES),
    }
    assert (project.out / "VALIDATION").is_dir()
    draws, days = project.read(f"MCMC/{DATES[0]}.csv"), project.read("days.csv")
    assert list(draws) == ["beta0", "beta1", "sigma2_beta0", "tau2"]
    assert len(draws) == 400
    assert list(days) == [
        "date",
        "status",
        "monitors",
        "range_km",
        *draws,
        "min_ess",
        "max_rhat",
        "reason",
    ]
    assert np.allclose(days.loc[0, list(draws)].astype(float), draws.mean(), rtol=1e-4)
    grid = pd.read_csv(project.folder / "grid.csv").query("Date == @DATES[0]")
    assert list(project.read(FIRST)) == VALUES
    assert np.array_equal(project.read(FIRST)[VALUES[:2]], grid[VALUES[:2]])
    path = project.folder.resolve() / "grid.csv"
    assert project.record["inputs"][str(path)].endswith(
        hashlib.sha256(path.read_bytes()).hexdigest()
    )
    assert project.record["config"]["model"]["knots"] == 100


def test_the_simulated_slopes_are_recovered(project):
    project.fit()
    for day in pd.read_csv(project.folder / "truth.csv").itertuples(index=False):
        draws = project.read(f"MCMC/{day[0]}.csv")["beta1"]
        assert abs(draws.mean() - day.beta1) < 3 * draws.std()


def test_a_place_gets_the_same_numbers_in_every_mode(project):
    project.fit(model={"name": "svw"})
    cells = project.read(FIRST).iloc[[700, 3, 3, 250]].reset_index(drop=True)
    outside = pd.DataFrame({"Latitude": [61.2], "Longitude": [-149.9]})
    pd.concat([outside, cells[VALUES[:2]]]).to_csv(project.folder / "places.csv", index=False)
    places = {"locations": "file", "path": "places.csv"}
    project.fit("--overwrite", model={"name": "svw"}, prediction=places)
    assert (project.out / FIRST).read_text().splitlines()[1] == "61.2,-149.9,NaN,NaN"
    assert np.allclose(project.read(FIRST).iloc[1:], cells, rtol=1e-5)


def test_no_location_inside_the_grid_is_a_warning(project):
    (project.folder / "places.csv").write_text("lat,lon\n61.2,-149.9\n")
    places = {"locations": "file", "path": "places.csv"}
    result = project.fit(model={"name": "svw"}, prediction=places)
    assert "warning: 1 of 1 locations lie outside" in result.stderr
    assert project.read(FIRST)["Prediction"].isna().all()


def test_stations_are_each_place_once_and_close_to_their_readings(project):
    project.fit(prediction={"locations": "stations"})
    stations = pd.read_csv(project.folder / "stations.csv").query("Date == @DATES[0]")
    both = project.read(FIRST).merge(stations)
    assert len(project.read(FIRST)) == 60
    assert np.all(abs(both["Prediction"] - both["Value"]) < 2 * both["Uncertainty"])


@pytest.mark.parametrize("fips", [False, True])
def test_counties(project, fips):
    project.fit(prediction={"locations": "counties"}, output={"county_fips": fips})
    table = project.read(FIRST)
    assert list(table) == ["FIPS"] * fips + ["County State", "County Name", *VALUES]
    known = table.groupby("County State")["Prediction"].count()
    assert (len(table), known["Georgia"], known["Oregon"]) == (3222, 159, 0)


def test_tracts_in_one_file_are_the_days_stacked(project):
    (project.folder / "tracts.txt").write_text(
        "STATEFP,COUNTYFP,TRACTCE,POPULATION,LATITUDE,LONGITUDE\n01,001,020100,9,+33.5,-085.5\n"
    )
    tracts = {"locations": "tracts", "path": "tracts.txt"}
    project.fit(prediction=tracts)
    days = [project.read(f"RESULTS/Predictions_{date}.csv") for date in DATES]
    project.fit("--overwrite", prediction=tracts, output={"layout": "one_file"})
    table = project.read("RESULTS/Predictions.csv")
    assert list(table) == ["Date", "FIPS", *VALUES]
    assert (list(table["Date"]), table["FIPS"][0]) == (DATES, "01001020100")
    assert table.drop(columns="Date").equals(pd.concat(days, ignore_index=True))


def test_paired_input_gives_the_gridded_result(project):
    project.fit(prediction={"locations": "stations"})
    gridded = project.read(FIRST)
    project.fit("--overwrite", grid=None, **PAIRED)
    at_stations = project.read(FIRST)
    both = at_stations.merge(gridded, on=VALUES[:2])
    assert len(both) == len(at_stations) > 50
    assert np.allclose(both["Prediction_x"], both["Prediction_y"], rtol=1e-5)
    places = {"locations": "file", "path": "paired.csv", "columns": {"model": "Model"}}
    project.fit("--overwrite", grid=None, prediction=places, **PAIRED)
    assert project.read(FIRST).equals(at_stations)


def test_kriging_needs_no_grid(project):
    project.fit(grid=None, model={"name": "kriging"}, prediction={"locations": "counties"})
    assert project.read(FIRST)["Prediction"].notna().all()


def test_days_with_few_monitors_or_none_are_predicted_and_flagged(project):
    project.fit()
    full = project.read(FIRST)
    sparse = "Date > @DATES[1] or (Date == @DATES[1] and Site < 'S00004')"
    project.edit("stations.csv", lambda rows: rows.query(sparse, global_dict=globals()))
    project.fit("--overwrite")
    assert list(project.read("days.csv")["status"][:3]) == ["no_monitors", "few_monitors", "ok"]
    alone = project.read(FIRST)
    assert np.mean(abs(alone["Prediction"] - full["Prediction"]) < 2 * alone["Uncertainty"]) > 0.9
    assert alone["Uncertainty"].mean() > full["Uncertainty"].mean()


def test_every_dropped_row_is_counted(project):
    def spoil(rows):
        rows.loc[:1, "Value"], rows.loc[2, "Value"] = -1, np.nan
        rows.loc[3:5, "Date"], rows.loc[6, "Latitude"] = "2021-01-31", 60
        return rows

    project.edit("stations.csv", spoil)
    assert "warning: 1 of 61 monitors lie outside the grid" in project.fit().stderr
    dropped = {"negative_value": 2, "missing_value": 1, "day_not_in_grid": 3, "outside_grid": 1}
    assert project.record["rows_dropped"] == {"stations": dropped}
    assert project.read("days.csv")["monitors"].sum() == 285 - 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(Longitude=-rows["Longitude"]), "minus sign"),
        (
            lambda rows: rows.assign(Longitude=rows["Latitude"], Latitude=-rows["Latitude"]),
            "swapped",
        ),
        (lambda rows: rows.assign(Date="1999-01-31"), "no day in common"),
    ],
)
def test_monitors_that_miss_the_grid_are_refused(project, change, message):
    project.edit("stations.csv", change)
    assert message in project.fit(code=2).stderr


def test_a_wrong_resolution_is_refused(project):
    result = project.fit(grid={"path": "grid.csv", "resolution_km": 12}, code=2)
    assert "grid.resolution_km is 12, but" in result.stderr


def test_poor_convergence_names_the_day(project):
    assert f"warning: {DATES[2]}: poor convergence" in project.fit(mcmc={"draws": 20}).stderr
    assert set(project.read("days.csv")["status"]) == {"poor_convergence"}


@pytest.mark.slow_except("mode0")
@pytest.mark.parametrize("mode", [{}, {"validation": {"folds": 2}}])
def test_one_seed_gives_the_same_bytes_with_one_worker_and_two(project, mode):
    project.edit("stations.csv", lambda rows: rows.iloc[50:])  # the first day borrows
    keys = {"model": {"name": "svw", "transform": "log"}} | mode
    project.fit(**keys)
    project.fit("--workers", 2, "--output", project.folder / "two", **keys)
    project.fit("--set", "mcmc.seed=1", "--output", project.folder / "other", **keys)
    assert project.results() == project.results("two") != project.results("other")


def test_the_api_returns_the_tables(project):
    calls = []
    config = downscaler.load_config(project.config(), {"validation.percent": 20})
    result = downscaler.fit(config, progress=lambda *counts: calls.append(counts))
    assert calls == [(done, 5) for done in range(6)]
    assert (list(result.days["date"]), result.failed) == (DATES, ())
    assert result.scores["rmse"][0] == pytest.approx(project.read("scores.csv")["rmse"][0], 1e-5)


def test_a_paired_target_does_not_depend_on_the_other_targets(project):
    project.edit("paired.csv", lambda rows: rows.iloc[50:])  # the first day borrows
    places, results = {"locations": "file", "path": "at.csv", "columns": {"model": "m"}}, []
    for extra_targets in (0, 40):
        rows = [
            f"{date},34,-85,{value}\n"
            for date in (DATES[0], "2020-08-01")
            for value in [45] + [2] * extra_targets
        ]
        (project.folder / "at.csv").write_text("date,lat,lon,m\n" + "".join(rows))
        project.fit("--overwrite", grid=None, prediction=places, **PAIRED)
        results.append(
            [pd.read_csv(path).iloc[0] for path in sorted(project.out.glob("RESULTS/*"))]
        )
    assert np.allclose(*results, rtol=1e-5)


def test_copies_of_rows_change_nothing(project):
    project.fit()
    before = project.results()
    project.edit("stations.csv", lambda rows: pd.concat([rows, rows[::3]]))
    project.fit("--overwrite")
    assert project.results() == before
    assert project.record["rows_dropped"] == {"stations": {"repeated_value": 95}}


def test_a_huddle_of_monitors_borrows_and_warns(project):
    rng = np.random.default_rng(0)
    jitter = lambda centre: centre + rng.normal(0, 0.02, 285)  # noqa: E731
    project.edit(
        "stations.csv", lambda rows: rows.assign(Latitude=jitter(34), Longitude=jitter(-85))
    )
    assert "farther than that from all of them" in project.fit().stderr
    assert set(project.read("days.csv")["status"]) == {"few_monitors"}


def test_a_reading_near_zero_under_the_log_is_flagged(project):
    project.edit(
        "stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(rows.index == 0, 1e-6))
    )
    assert "try another transform" in project.fit(model={"transform": "log"}).stderr
    assert list(project.read("days.csv")["status"][:2]) == ["implausible", "ok"]


def test_a_code_for_missing_that_passes_for_a_reading_is_flagged(project):
    project.edit(
        "stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(rows.index == 3, 9999))
    )
    assert "line 5, 2020-07-01: looks like a code" in project.fit().stderr
    assert project.read("days.csv")["status"][0] == "implausible"


def test_one_file_as_both_inputs_is_refused(project):
    assert "both stations and grid" in project.fit(stations={"path": "grid.csv"}, code=2).stderr
