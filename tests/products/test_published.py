"""The files that EPA's tools load."""

import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from projects import DATES, downscale

from downscaler.inputs.places.locations import read_counties
from downscaler.outputs.benmap import web_chunks, whole_grid_rows
from downscaler.outputs.published import Published

QUICK = {"model": "vna", "stations": {"path": "stations.csv", "units": "ppb"}}
CONNECTICUT = [f"09{code:03}" for code in range(1, 16, 2)]


def output(*formats, **keys):
    return {"formats": list(formats), "pollutant": "ozone"} | keys


@pytest.mark.parametrize(
    ("vintage", "count", "present", "absent"),
    [
        (2020, 3221, {"46102", "02063"}, {"46113", "51515"}),
        (2010, 3221, {"46113", "51515", "02261", "02270"}, {"46102", "02063"}),
    ],
)
def test_counties_as_they_were_at_a_census(vintage, count, present, absent):
    fips = list(read_counties(None, vintage).labels["FIPS"])
    assert [code for code in fips if code.startswith("09")] == CONNECTICUT
    assert fips == sorted(set(fips)) and len(fips) == count
    assert present <= set(fips) and not absent & set(fips)


@pytest.mark.parametrize("vintage", [None, 2020])
def test_county_faqsd_has_only_values_and_warns_of_planning_regions(project, vintage):
    prediction = {"locations": "counties", "vintage": vintage}
    said = project.fit(prediction=prediction, output=output("faqsd"), **QUICK).stderr
    assert ("planning regions" in said) == (vintage is None)
    inside = project.read(f"RESULTS/Predictions_{DATES[0]}.csv")["Prediction"].count()
    rows = project.read("RESULTS/FAQSD.csv")
    assert len(rows) == rows.iloc[:, 4].count() == len(DATES) * inside > 0


def test_benmap_keys_are_the_grid_files_own(project):
    def numbered(rows):
        cells = np.arange(len(rows)) % 720
        return rows.assign(Col=101 + cells % 30, Row=51 + cells // 30).sample(
            frac=1, random_state=0
        )

    project.edit("grid.csv", numbered)
    cells = pd.read_csv(project.folder / "grid.csv").drop_duplicates(["Col", "Row"])[["Col", "Row"]]
    for offset in ([0, 0], [-12, -9]):
        project.fit(output=output("benmap", benmap_offset=offset), **QUICK)
        keys = project.read("RESULTS/BenMAP_2020.csv")[["Column", "Row"]]
        assert np.array_equal(keys, cells + offset)
    assert project.record["days"]["fitted"] == 0


@pytest.mark.parametrize(
    ("pollutant", "labels"),
    [("ozone", "D8HourMax,WarmSeason_D8HourMax,Mean"), ("pm25", "D24HourMean,QuarterlyMean,Mean")],
)
def test_the_web_benmap_has_one_mean_a_row(project, pollutant, labels):
    moved = {DATES[0]: "2020-04-30"}
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.replace({"Date": moved}))
    said = project.fit(model="vna", output=output("benmap_web", pollutant=pollutant)).stderr
    assert "BenMAP_web_2020.csv is a mean over a season" in said
    april, *july = (
        project.read(f"RESULTS/Predictions_{moved.get(d, d)}.csv")["Prediction"] for d in DATES
    )
    expected = (
        np.mean(july, axis=0) if pollutant == "ozone" else (april + np.mean(july, axis=0)) / 2
    )
    assert project.read("RESULTS/BenMAP_web_2020.csv")["Values"].to_numpy() == pytest.approx(
        expected, abs=2e-4
    )
    assert (
        (project.out / "RESULTS/BenMAP_web_2020.csv")
        .read_text()
        .splitlines()[1]
        .startswith(f"1,1,{labels},")
    )


def test_the_web_benmap_gets_no_negative_value():
    run = Published("pm25", 1.0, np.array(["01001", "01003", "01005", "01007"], object))
    text = b"".join(web_chunks(np.array([-0.4, np.nan, -1e-7, 7.25]), run)).decode()
    rows = [line.split(",") for line in text.splitlines()[1:]]
    assert [(row[1], row[-1]) for row in rows] == [
        ("1", "0.0000"),
        ("5", "0.0000"),
        ("7", "7.2500"),
    ]


def test_negative_means_are_counted(project):
    project.edit("stations.csv", lambda rows: rows.assign(Value=(rows["Value"] - 55) / 20))
    stations = {"path": "stations.csv", "keep_negative": True}
    keys = output("benmap_web", pollutant="pm25")
    said = project.fit(model="vna", stations=stations, output=keys).stderr
    means = np.mean([project.read(f"RESULTS/Predictions_{d}.csv")["Prediction"] for d in DATES], 0)
    assert f"{(means < 0).sum()} negative mean(s)" in said
    assert project.read("RESULTS/BenMAP_web_2020.csv")["Values"].min() == 0


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({}, False),
        ({"prediction": {"locations": "counties", "vintage": 2020}}, True),
        ({"output": output("benmap_web", benmap_offset=[30, 0])}, True),  # exactly half
        ({"output": output("benmap_web", benmap_offset=[29, 0])}, False),
    ],
)
def test_check_warns_that_the_web_benmap_needs_over_half_of_its_grid(project, keys, warned):
    config = project.config(**QUICK | {"output": output("benmap_web")} | keys)
    assert ("half of its grid's rows" in downscale("check", config).stderr) == warned


def test_a_few_counties_are_keys_of_the_nation_s_grid():
    for names, rows in ((["51001", "51003"], 3221), (["north", "south"], 2)):
        assert whole_grid_rows(2, Published("pm25", 1.0, np.array(names, object))) == rows


def test_the_log_says_that_benmap_ce_fills_the_missing_days(project):
    project.fit(output=output("benmap"), **QUICK)
    expected = "5 of the year's 366 days. BenMAP-CE fills each missing day with its season's mean"
    assert expected in (project.out / "run.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("locations", ["grid", "degrees", "counties", "stations"])
def test_the_netcdf_passes_the_ioos_cf_checker(project, locations):
    if locations == "degrees":
        cells = np.arange(5 * 720) % 720
        stations = pd.read_csv(project.folder / "stations.csv")
        south, west = stations[["Latitude", "Longitude"]].min().round(1) - 0.5
        places = {"Latitude": south + 0.5 * (cells // 30), "Longitude": west + 0.5 * (cells % 30)}
        project.edit("grid.csv", lambda rows: rows.assign(**places).round(4))
    keys = output("netcdf", layout="one_file", quantiles=0.975, thresholds=70, bias=True)
    prediction = {"locations": locations.replace("degrees", "grid")}
    project.fit(stations=QUICK["stations"], prediction=prediction, output=keys)
    checker = Path(sysconfig.get_path("scripts"), "compliance-checker")
    command = [checker, "--test=cf:1.8", project.out / "RESULTS/Predictions.nc"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
