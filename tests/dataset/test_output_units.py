"""`output.units` and `output.pollutant`, on synthetic ozone."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from projects import DATES

from downscaler.evaluation.gases import one_ppb

FIRST = f"RESULTS/Predictions_{DATES[0]}.csv"
SHORT = {"mcmc": {"draws": 60, "burn": 20}}
SIZES = ["Prediction", "Uncertainty", "Quantile_0.9"]


def stations(units, **keys):
    return {"stations": {"path": "stations.csv", "units": units} | keys}


@pytest.mark.parametrize(
    ("gas", "micrograms"), [("ozone", 1.962), ("no2", 1.880), ("so2", 2.619), ("co", 1.145)]
)
def test_a_ppb_weighs_what_the_tables_say_at_25_degrees(gas, micrograms):
    assert one_ppb("ug/m3", gas) == pytest.approx(micrograms, abs=1e-3)


def laid_out(project, kind):
    if kind == "grid":
        return stations("ppm") | {"model": {"name": "linear", "transform": "sqrt"}}
    if kind == "species":
        project.edit(
            "stations.csv",
            lambda rows: pd.concat(
                [rows.assign(Gas="A"), rows.assign(Gas="B", Value=rows["Value"] ** 0.8)]
            ),
        )
        return stations("ppm", columns={"species": "Gas", "value": "Value"}) | {
            "grid": {"path": "grid.csv", "columns": {"value": "Value"}},
            "model": {"name": "multivariate", "species": {"A": "Value", "B": "Value"}},
        }
    if kind == "sensors":
        networks = {"sensors": {"path": "sensors.csv"}}
        return stations("ppm") | {"model": "fusion", "networks": networks}
    columns = {"model": "Model", "value": "Value"}
    keys = stations("ppm", path="paired.csv", columns=columns) | {"grid": None}
    if kind == "paired_file":
        keys["prediction"] = {
            "locations": "file",
            "path": "paired.csv",
            "columns": {"model": "Model"},
        }
    return keys


@pytest.mark.slow_except("grid-ug/m3", "paired-ppb", "paired_file-ppb")
@pytest.mark.parametrize(
    ("kind", "units"),
    [
        ("grid", "ug/m3"),
        *((kind, "ppb") for kind in ("paired", "paired_file", "species", "sensors")),
    ],
)
def test_results_and_thresholds_are_in_the_units_asked_for(project, kind, units):
    for name in ("stations.csv", "grid.csv", "paired.csv", "sensors.csv"):
        project.edit(name, lambda rows: rows.assign(**rows.filter(["Value", "Model"]) / 1000))
    keys, factor = SHORT | laid_out(project, kind), 1000 * one_ppb(units, "ozone")
    output = {"quantiles": 0.9, "pollutant": "ozone", "formats": ["netcdf"] * (kind == "grid")}
    project.fit(**keys, output=output | {"thresholds": 0.05})
    before = project.read(FIRST)
    output |= {"thresholds": 0.05 * factor, "units": units}
    assert "output.units" in project.fit(**keys, output=output, code=2).stderr  # other settings
    project.fit("--overwrite", **keys, output=output)
    after = project.read(FIRST)
    # A chain that adapts may take other steps on another scale.
    leeway = 0.2 if kind in ("species", "sensors") else 0.01
    gaps = (after[SIZES] / factor - before[SIZES]).div(before["Uncertainty"], axis=0)
    assert gaps.abs().mean().max() < leeway
    assert (
        np.abs(
            after.iloc[:, :].filter(like="Exceed").to_numpy()
            - before.filter(like="Exceed").to_numpy()
        ).mean()
        < leeway / 4
    )
    assert (project.record["units"], project.record["pollutant"]) == (units, "ozone")
    for path in project.out.glob("RESULTS/*.nc"):
        with netCDF4.Dataset(path) as file:
            assert file["Prediction"].units == "ug m-3"


def test_a_validation_is_scored_in_the_units_asked_for(project):
    keys, scores = SHORT | stations("ppb") | {"validation": {"folds": 2}}, []
    for units in ("ppb", "ppm"):
        project.fit("--overwrite", **keys, output={"units": units})
        scores.append(project.read("scores.csv").loc[0, ["rmse", "width"]].to_numpy(float))
    assert scores[1] == pytest.approx(scores[0] / 1000, rel=1e-3)


def test_the_gas_may_come_from_the_file(project):
    project.edit("stations.csv", lambda rows: rows.rename(columns={"Value": "NO2 (ug/m3)"}))
    said = project.fit(model="vna", output={"units": "ppb"}).stderr
    assert "1 ug/m3 is taken as 0.5317" in said and project.record["pollutant"] == "no2"


def test_another_gas_is_not_held_to_what_ozone_can_be(project):
    project.edit(
        "stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(rows.index == 9, 600))
    )
    project.fit(**stations("ppb"), model="vna", output={"pollutant": "so2"})
    assert not project.record["rows_dropped"]["stations"]


@pytest.mark.parametrize(
    ("given", "output", "words"),
    [
        (None, {"units": "ppb"}, "Set stations.units"),
        ("ppb", {"units": "µg/m³"}, "without knowing the gas"),
        ("ug/m3", {"units": "ppb", "pollutant": "pm10"}, "pm10 is particles"),
        ("ug/m3", {"units": "ppm", "pollutant": "pm25"}, "pm25 is particles"),
        ("ppb", {"pollutant": "no2", "formats": "benmap"}, "no layout for no2"),
        ("ug/m3", {"pollutant": "pm10", "formats": "benmap_web"}, "no layout for pm10"),
    ],
)
def test_what_cannot_be_known_is_refused(project, given, output, words):
    assert words in project.fit(**stations(given), output=output, code=2).stderr


def test_another_pollutants_standard_is_refused(project):
    keys = {"output": {"pollutant": "co"}, "summaries": {"dv": {"standard": "ozone_2015"}}}
    assert "ozone_2015 is not a standard for co" in project.fit(**keys, code=2).stderr


def test_ozones_standard_and_benmap_follow_a_change_to_mass(project):
    project.edit("stations.csv", lambda rows: rows.assign(Value=(1.3 * rows["Value"]).round()))
    peak = {"standard": "ozone_2015", "period": "run", "rank": 1, "min_complete_percent": 0}
    keys, results = SHORT | stations("ppb") | {"summaries": {"peak": peak}}, []
    for units in ("ppb", "ug/m3"):
        output = {"units": units, "pollutant": "ozone", "formats": "benmap_web"}
        project.fit("--overwrite", **keys, output=output)
        results.append(
            [project.read(f"RESULTS/{name}.csv") for name in ("Summary_peak", "BenMAP_web_2020")]
        )
    (in_ppb, benmap), (by_mass, from_mass) = results
    (chance,) = by_mass.filter(like="Exceedance_137.33")
    assert in_ppb["Exceedance_70"].between(0.1, 0.9).any()
    assert np.allclose(by_mass[chance], in_ppb["Exceedance_70"], atol=0.01)
    assert np.allclose(by_mass["Prediction"], 1.962 * in_ppb["Prediction"], rtol=1e-3)
    assert np.allclose(from_mass["Values"], benmap["Values"], rtol=1e-3)


def test_another_gas_has_no_design_value_of_ozones(project):
    annual = {"season": ["07-01", "07-05"], "rank": 1, "min_complete_percent": 50, "years": 1}
    project.fit(**SHORT, **stations("ppb"), annual=annual, output={"pollutant": "no2"})
    values = project.read("RESULTS/DesignValues.csv")
    assert "Exceedance_70" not in values and (values["Median"] % 1 > 0).any()
