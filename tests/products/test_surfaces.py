import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from projects import DATES

FIRST = f"RESULTS/Predictions_{DATES[0]}"
TRACTS = "GEOID\tINTPTLAT\tINTPTLONG\n01001020100\t33.5\t-85.5\n56045951300\t43.8\t-104.2\n"


@pytest.mark.slow_except("by_day-grid", "one_file-counties")
@pytest.mark.parametrize("locations", ["grid", "counties"])
@pytest.mark.parametrize("layout", ["by_day", "one_file"])
def test_parquet_and_netcdf_hold_the_csvs_values(project, locations, layout):
    output = {"formats": ["netcdf", "parquet"], "layout": layout, "thresholds": 50}
    project.fit(prediction={"locations": locations}, output=output)
    stem = FIRST if layout == "by_day" else "RESULTS/Predictions"
    table, parquet = project.read(f"{stem}.csv"), pd.read_parquet(project.out / f"{stem}.parquet")
    columns = ["Latitude", "Longitude", "Prediction", "Uncertainty", "Exceedance_50"]
    assert np.allclose(parquet[columns], table[columns], rtol=1e-6, equal_nan=True)
    with xr.open_dataset(project.out / f"{stem}.nc") as data:
        frame = data.to_dataframe().reset_index().rename(columns=str.capitalize)
    frame = frame.rename(columns={"Lat": "Latitude", "Lon": "Longitude"})
    assert sorted(set(frame["Time"].dt.strftime("%F"))) == sorted(set(map(str, parquet["Date"])))
    frame, parquet = (
        frame.sort_values(["Time", *columns[:2]]),
        parquet.sort_values(["Date", *columns[:2]]),
    )
    assert np.allclose(frame[columns], parquet[columns], rtol=1e-6, equal_nan=True)


def test_quantiles_and_exceedance_describe_one_distribution(project):
    project.fit(output={"quantiles": [0.025, 0.5], "thresholds": [45.5]})
    table = project.read(f"{FIRST}.csv")
    assert list(table)[4:] == ["Quantile_0.025", "Quantile_0.5", "Exceedance_45.5"]
    z = (table["Prediction"] - table["Quantile_0.025"]) / table["Uncertainty"]
    assert np.median(z) == pytest.approx(1.96, abs=0.04)
    assert (table["Exceedance_45.5"] > 0.5).equals(table["Quantile_0.5"] > 45.5)


def test_faqsd_is_in_ppb_whatever_went_in(project):
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.assign(Value=rows["Value"] / 1000))
    (project.folder / "tracts.txt").write_text(TRACTS)
    keys = {
        "prediction": {"locations": "tracts", "path": "tracts.txt"},
        "output": {"formats": "faqsd"},
    }
    assert "Set output.pollutant" in project.fit(code=2, **keys).stderr
    assert "look like ppm" in project.fit("--set=output.pollutant=ozone", code=2, **keys).stderr
    project.fit("--set=output.pollutant=ozone", "--set=stations.units=ppm", **keys)
    header, first, *rest = (project.out / "RESULTS/FAQSD.csv").read_text().splitlines()
    assert header == (
        "Date,FIPS,Longitude,Latitude,ozone_daily_8hour_maximum(ppb),"
        "ozone_daily_8hour_maximum_stderr(ppb)"
    )
    assert first.startswith("2020/07/01,01001020100,-85.5,33.5,")
    in_ppm = project.read(f"{FIRST}.csv").iloc[0, -2:].astype(float)
    assert np.allclose(np.array(first.split(",")[-2:], float), 1000 * in_ppm)
    assert len(rest) == 9


@pytest.mark.parametrize(
    ("prediction", "first_key"),
    [
        ({"locations": "grid"}, (1, 1)),
        ({"locations": "counties"}, (1, 1)),
        ({"locations": "tracts", "path": "tracts.txt"}, (1001, 20100)),
        ({"locations": "stations"}, (1, 1)),
    ],
)
def test_benmap_obeys_its_rules(project, prediction, first_key):
    (project.folder / "tracts.txt").write_text(TRACTS)
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.replace({DATES[-1]: "2021-12-31"}))
    project.fit(prediction=prediction, output={"formats": ["benmap"], "pollutant": "pm25"})
    for year, length, date, day in [(2020, 366, DATES[0], 182), (2021, 365, "2021-12-31", 364)]:
        text = (project.out / f"RESULTS/BenMAP_{year}.csv").read_text()
        header, *rows = csv.reader(text.splitlines())
        assert ",".join(header) == "Column,Row,Metric,Seasonal Metric,Annual Metric,Values"
        keys = [(int(row[0]), int(row[1])) for row in rows]
        assert keys[0] == first_key
        assert len(set(keys)) == len(keys)
        assert np.max(keys) < 2**31
        assert {tuple(row[2:5]) for row in rows} == {("D24HourMean", "", "")}
        values = np.array([row[5].split(",") for row in rows])
        assert values.shape[1] == length
        assert set(values[:, 0]) == {"."}
        written = np.where(values[:, day] == ".", "nan", values[:, day]).astype(float)
        expected = project.read(f"RESULTS/Predictions_{date}.csv")["Prediction"]
        assert np.allclose(written, expected, atol=1e-4, equal_nan=True)


def test_a_users_ids_and_labels_are_carried_through(project):
    (project.folder / "at.csv").write_text('id,lat,lon,Name\n007,34,-85,"=cmd, x"\n010,35,-85,\n')
    places = {"locations": "file", "path": "at.csv", "columns": {"site": "id"}, "labels": "Name"}
    project.fit(prediction=places, output={"formats": "parquet"})
    lines = (project.out / f"{FIRST}.csv").read_text().splitlines()
    assert lines[0] == "Site,Name,Latitude,Longitude,Prediction,Uncertainty"
    assert lines[1].startswith('007,"\'=cmd, x",34,-85,')
    assert lines[2].startswith("010,,35,")
    assert pd.read_parquet(project.out / f"{FIRST}.parquet")["Name"][0] == "=cmd, x"


def test_every_format_resumes_to_the_same_bytes(project):
    formats = ["netcdf", "parquet", "faqsd", "benmap"]
    keys = {"prediction": {"locations": "counties"}}
    keys["output"] = {"formats": formats, "pollutant": "ozone", "layout": "one_file"}
    project.fit("--set", f"run.dates=[{DATES[1]}, {DATES[2]}]", **keys)
    project.fit(**keys)
    project.fit("--output", project.folder / "fresh", **keys)
    assert project.results() == project.results("fresh")


def test_faqsd_needs_census_locations(project):
    assert "faqsd needs" in project.fit(output={"formats": "faqsd"}, code=2).stderr


def test_days_at_other_locations_are_refused_before_any_fit(project):
    keys = {"prediction": {"locations": "file", "path": "held_out.csv"}}
    keys["output"] = {"formats": "benmap", "pollutant": "ozone"}
    project.fit(**keys)
    before = project.results()
    project.edit("held_out.csv", lambda rows: rows[1:])
    result = project.fit(f"--set=run.dates=[{DATES[1]}, {DATES[1]}]", code=2, **keys)
    assert "with other locations" in result.stderr
    assert project.results() == before
