"""What a `Result` gives, from a run or from its folder."""

import datetime
import json
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from projects import DATES, ROOT, SYNTHETIC
from released.stored import FORMATS, unpack

import downscaler
from downscaler import InputError
from downscaler.results.tables import FinishedRun

POINTS = pd.DataFrame({"latitude": [35.1, 33.4, 10.0], "longitude": [-85.3, -86.8, 0.0]})


def state_of(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_both_layouts_give_the_numbers_of_the_files(fit):
    by_day, one_file = fit(), fit("one", output={"layout": "one_file"})
    expected = pd.read_csv(one_file.directory / "RESULTS/Predictions.csv", parse_dates=["Date"])
    expected = expected.astype({"Date": "M8[ns]"})
    chosen = expected[expected["Date"].isin(pd.to_datetime(DATES[1:3]))].reset_index(drop=True)
    for result in (by_day, one_file):
        pd.testing.assert_frame_equal(result.table("Predictions"), expected)
        for dates in (DATES[2:0:-1], slice(*DATES[1:3]), pd.date_range(*DATES[1:3])):
            pd.testing.assert_frame_equal(result.predictions(dates), chosen)
        assert len(result.predictions(datetime.date(2020, 7, 5))) == len(expected) / 5
        assert list(result.predictions([])) == list(expected)
    xr.testing.assert_identical(by_day.to_xarray(), one_file.to_xarray())
    shutil.rmtree(one_file.directory / ".downscaler")
    pd.testing.assert_frame_equal(one_file.predictions(DATES[1:3]), chosen)
    with pytest.raises(InputError, match="2020-07-09 is not among the run's days"):
        by_day.predictions("2020-07-09")
    with pytest.raises(InputError, match="2020-07 is not a day"):
        by_day.predictions("2020-07")


@pytest.mark.parametrize("source", ["array", "text"])
def test_the_array_is_the_netcdf_output_and_reads_only_the_days_asked_for(source, fit, monkeypatch):
    grid = {"grid": {"path": SYNTHETIC / "grid.csv"}} if source == "text" else {}
    stations = {"path": SYNTHETIC / "stations.csv", "units": "ppb"}
    result = fit(output={"formats": "netcdf", "thresholds": 50}, stations=stations, **grid)
    read, day = [], FinishedRun.day
    monkeypatch.setattr(FinishedRun, "day", lambda run, date: read.append(date) or day(run, date))
    maps = result.to_xarray()
    with xr.open_dataset(result.directory / f"RESULTS/Predictions_{DATES[3]}.nc") as written:
        for name in ("Prediction", "Uncertainty", "Exceedance_50"):
            xr.testing.assert_equal(maps[name].sel(time=[DATES[3]]).drop_vars("crs"), written[name])
    assert read == [DATES[0], *[DATES[3]] * 3]
    assert maps["Prediction"].attrs["units"] == "ppb"
    part = {"time": [4, 1], "y": 3, "x": slice(9, 2, -2)}
    xr.testing.assert_equal(maps.isel(part).load(), result.to_xarray().load().isel(part))
    assert maps["Prediction"][:0].to_numpy().size == 0


def test_an_uneven_graticule_keeps_its_rows(fit, cmaq):
    uneven = cmaq.assign_coords(lat=29 + 10 * np.linspace(0, 1, 20) ** 1.02)
    maps = fit(grid={"data": uneven}, model="cmaq").to_xarray()
    np.testing.assert_allclose(maps["Prediction"], uneven, rtol=1e-6)


def test_tables_keep_codes_and_labels(fit):
    labels = {"Weight": ["007", "NA", ""], "=name": ["=1+1", 'a,"b"', "1e3"]}
    places = POINTS.assign(zone=["01", "01", "02"], **labels)
    result = fit(
        prediction={"locations": "file", "data": places, "labels": list(labels)},
        areas={"by": "zone"},
    )
    assert result.predictions(DATES[0])[list(labels)].to_dict("list") == labels
    areas = result.table("areas")
    assert areas["Area"].tolist() == ["01", "02"] * 5
    assert (areas["Weight"].dtype, areas["Points"].dtype) == (float, int)
    assert len(result.table(f"MCMC/{DATES[0]}.csv")) == 60
    with pytest.raises(InputError, match=r"no table named Area\. Did you mean Areas"):
        result.table("Area")
    with pytest.raises(InputError, match=r"only a grid makes an array.*`downscaler\.predict`"):
        result.to_xarray()


def test_new_points_get_what_a_fit_there_would_and_leave_no_trace(fit, tmp_path, monkeypatch):
    output = {"quantiles": 0.9}
    expected = fit("there", output=output, prediction={"locations": "file", "data": POINTS})
    result = fit(output=output)
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    before = state_of(result.directory)
    points = POINTS.assign(beds=[3, 4, 5], Prediction="old").set_axis(pd.Index([*"abc"], name="id"))
    table = result.predict(points)
    assert list(table)[:5] == ["Date", "id", "beds", "Prediction_given", "Latitude"]
    assert table["beds"].tolist() == [3, 4, 5] * 5
    pd.testing.assert_frame_equal(table.drop(columns=list(table)[1:4]), expected.predictions())
    with pytest.raises(InputError, match=r"^points, row 1, .* not a latitude .* Correct it\.$"):
        result.predict(POINTS.assign(latitude=[35, np.nan, 35]))
    with pytest.raises(InputError, match=r"of points holds the latitude.* Name that column lat"):
        result.predict(POINTS[["longitude"]])
    assert state_of(result.directory) == before
    assert not list((tmp_path / "temp").iterdir())


def test_a_prediction_predicts_points_from_its_fit_on_its_own_days(fit, tmp_path):
    fitted = fit()
    run = {"workers": 1, "dates": pd.to_datetime(DATES[1:3]).tolist()}
    keys = {"fit": fitted.directory, "run": run, "output": {"directory": tmp_path / "later"}}
    table = downscaler.predict(keys).predict(POINTS)
    pd.testing.assert_frame_equal(table, fitted.predict(POINTS)[3:9].reset_index(drop=True))


def test_paired_points_bring_their_date_model_value_and_covariates(fit, caplog):
    paired = pd.read_csv(SYNTHETIC / "paired.csv").rename(columns={"Model": "cmaq"})
    paired["height"] = np.random.default_rng(2).uniform(size=len(paired))
    result = fit(
        stations={"data": paired, "columns": {"model": "cmaq"}},
        grid=None,
        model={"name": "linear", "covariates": ["height"]},
    )
    table = result.predict(pd.concat([paired, paired[:2].assign(Date="2021-01-01")]))
    expected = result.predictions()
    pd.testing.assert_frame_equal(table[list(expected)], expected)
    assert table["Value"].tolist() == paired["Value"].tolist()
    assert "2 row(s) are on no day of the fit" in caplog.text
    with pytest.raises(InputError, match="points has no column named 'height'"):
        result.predict(paired.drop(columns="height"))


def test_species_take_their_own_grids_and_get_a_dimension(fit, monitors, cmaq):
    readings = pd.concat([monitors.assign(Species="A"), monitors[::2].assign(Species="B")])
    readings["Value"] *= np.random.default_rng(3).uniform(0.9, 1.1, len(readings))
    species = {"A": cmaq, "B": {"data": cmaq[:, ::-1] / 2}}
    sections = {
        "stations": {"data": readings, "columns": {"species": "Species"}},
        "model": {"name": "multivariate", "species": species, "spatial": False},
    }
    result = fit(grid=None, **sections)
    maps, rows = result.to_xarray(), result.predictions(DATES[1]).query("Species == 'B'")
    assert maps["Prediction"].dims == ("time", "species", "y", "x")
    field = maps["Prediction"].sel(time=DATES[1], species="B")
    np.testing.assert_allclose(field.to_numpy().ravel(), rows["Prediction"], rtol=1e-6)
    assert result.predict(POINTS)["Species"].tolist() == ["A", "B"] * 15


def test_an_annual_run_is_dated_by_years(tmp_path):
    overrides = {
        "output.directory": tmp_path,
        "model": "linear",
        "mcmc.draws": 60,
        "run.workers": 1,
    }
    result = downscaler.fit(
        downscaler.load_config(ROOT / "sample_data/annual/config.yaml", overrides)
    )
    years = result.days["date"].astype(int).tolist()
    assert set(result.predictions(years[1])["Date"]) == {years[1]}
    assert result.to_xarray()["time"].dt.year.to_numpy().tolist() == years
    assert result.predict(result.predictions()[:1])["Date"].tolist() == years


def test_open_gives_the_result_of_a_validation_or_a_comparison(fit, keys):
    validation = {"folds": 2}
    comparison = downscaler.compare(keys("both", validation=validation), ["linear", "vna"])
    for result in (fit(validation=validation), comparison):
        before, opened = state_of(result.directory), downscaler.open(result.directory)
        pd.testing.assert_frame_equal(opened.days, result.days, check_like=True)
        pd.testing.assert_frame_equal(opened.scores, result.scores)
        assert "rmse" in repr(opened)
        for method in (opened.predictions, opened.to_xarray, lambda: opened.predict(POINTS)):  # noqa: B023
            with pytest.raises(InputError, match="has scores, and no predictions"):
                method()
        assert state_of(result.directory) == before
    assert comparison.table("vna/scores")["model"].tolist() == ["vna"]
    with pytest.raises(InputError, match="several tables are named ValidationResults"):
        comparison.table("ValidationResults")


@pytest.mark.parametrize(
    "archive",
    [archive for release in FORMATS for archive in sorted(release.glob("folders/*"))],
    ids=lambda archive: f"{archive.parts[-3]}-{archive.name}",
)
def test_each_released_folder_opens_with_all_its_tables(archive, tmp_path):
    unpack(archive, tmp_path)
    folder = min(tmp_path.rglob(".downscaler"), key=lambda path: len(path.parts)).parent
    if "interrupted" in archive.name:
        with pytest.raises(InputError, match="run it again"):
            downscaler.open(folder)
        return
    result, record = downscaler.open(folder), json.loads((folder / "run.json").read_text())
    assert result.days["date"].min() in repr(result)
    for name in (name for name in record["files"] if name.endswith(".csv")):
        table, plain = result.table(name), pd.read_csv(folder / name)
        assert (list(table), len(table)) == (list(plain), len(plain))
        assert all(table[title].dtype.kind in "if" for title in {"Prediction", "rmse"} & {*table})
    if any("RESULTS/Predictions" in name for name in record["files"]):
        rows = result.predictions()
        if record["config"]["prediction"]["locations"] == "grid":
            assert result.to_xarray()["Prediction"].count() == rows["Prediction"].count()


def test_a_result_shows_itself_with_users_text_escaped(fit):
    result = fit("<b>out", summaries={"july": {"statistic": "mean", "period": "run"}})
    for shown in (repr(result), result._repr_html_()):
        assert all(fact in shown for fact in ("linear", "from 2020-07-01 to", "Summary_july"))
    assert "&lt;b&gt;out" in result._repr_html_() and "<b>" not in result._repr_html_()
    shutil.rmtree(result.directory)
    assert "2020-07-05" in repr(result)
    with pytest.raises(InputError, match="not a folder of downscaler's results"):
        downscaler.open(result.directory)


def test_libraries_are_imported_only_when_used():
    script = (
        "import sys, downscaler; assert 'numpy' not in sys.modules; "
        "downscaler.fit, downscaler.open, downscaler.predict; assert 'xarray' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
