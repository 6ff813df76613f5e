"""The multivariate model, on synthetic species measured at different sites on different days."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray
from projects import ROOT, Project, downscale

from downscaler.models.multivariate.keys import MultivariateKeys

NAMES = ["PM25", "SO4", "EC"]
STATIONS = {"path": "stations.csv", "columns": {"species": "Species"}}
MODEL = {"name": "multivariate", "transform": "log", "species": {name: name for name in NAMES}}
SHORT = {"draws": 60, "burn": 30}


def fit(project, *flags, code=0, keys=None, **sections):
    given = {"stations": STATIONS, "model": MODEL | (keys or {}), "mcmc": SHORT} | sections
    return project.fit("--overwrite", *flags, code=code, **given)


def simulated(folder, days, monitors):
    downscale(
        "simulate", "--kind=species", "--output", folder, "--days", days, "--monitors", monitors
    )
    return Project(folder)


@pytest.fixture
def project(tmp_path):
    shutil.copytree(ROOT / "sample_data" / "species", tmp_path, dirs_exist_ok=True)
    return Project(tmp_path)


@pytest.mark.slow
def test_exact_and_consensus_fits_recover_the_truth_and_agree(tmp_path):
    project, draws = simulated(tmp_path, 12, 120), {}
    truth = pd.read_csv(tmp_path / "truth.csv", index_col=0)["value"]
    for inference in ("exact", "consensus"):
        fit(project, keys={"inference": inference}, mcmc={"draws": 600, "burn": 200})
        draws[inference] = project.read("MCMC/pooled.csv")
    exact, consensus = draws.values()
    assert set(exact) == set(truth.index)
    assert (abs(exact.mean() - truth) / exact.std()).max() < 3.5
    assert (exact.std() / truth).filter(regex="C_PM25|tau2").max() < 0.4
    # The tolerance that docs/species.md states.
    assert (abs(consensus.mean() - exact.mean()) / exact.std()).max() < 0.4
    assert (consensus.std() / exact.std()).between(0.75, 1.35).all()
    correlation = project.read("TABLES/pooled_correlation.csv").iloc[0]
    assert correlation["lower"] < 0.35 / np.hypot(0.35, 0.15) < correlation["upper"]


@pytest.mark.slow
def test_a_dense_species_helps_a_sparse_one(tmp_path):
    project = simulated(tmp_path, 22, 100)
    rows = pd.read_csv(tmp_path / "stations.csv")
    held = (rows["Species"] == "SO4") & (rows["Site"] > "S00030")
    # Moved by 100 m, since a site can't be in both files.
    rows[held].assign(Latitude=rows["Latitude"] + 0.001).to_csv(tmp_path / "held.csv", index=False)
    rows[~held].to_csv(tmp_path / "stations.csv", index=False)
    scores = []
    for names in (["SO4"], ["PM25", "SO4"]):
        keys, mcmc = {"species": {name: name for name in names}}, {"draws": 150, "burn": 100}
        fit(project, keys=keys, validation={"path": "held.csv"}, mcmc=mcmc)
        scores.append(project.read("scores.csv").iloc[0])
        assert project.record["rows_dropped"]["stations"]["other_species"] > 0
    alone, together = scores
    assert together["crps"] < 0.8 * alone["crps"]
    assert together["coverage"] > 0.88


@pytest.mark.slow
def test_one_species_agrees_with_the_pooled_linear_model(project):
    project.edit("stations.csv", lambda rows: rows[rows["Species"] == "PM25"])
    grid, results = {"path": "grid.csv", "columns": {"value": "PM25"}}, []
    linear = {"name": "linear", "pooling": "pooled", "transform": "log"}
    linear["priors"] = {"tau2": {"shape": 2, "scale": 0.1}}
    for model in (linear, MODEL | {"species": {"PM25": "PM25"}}):
        fit(project, model=model, grid=grid, mcmc={"draws": 1000, "burn": 200})
        results.append(project.read("RESULTS/Predictions_2020-07-02.csv"))
    first, second = results
    # Their priors on the range and the spatial variance differ.
    assert (abs(first["Prediction"] - second["Prediction"]) / first["Uncertainty"]).max() < 0.25
    assert (second["Uncertainty"] / first["Uncertainty"]).between(0.9, 1.15).all()


@pytest.mark.slow_except("cell-False-False", "spectral-True-True")
@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("cross_species", [False, True])
@pytest.mark.parametrize("proxy", ["cell", "spectral"])
def test_each_of_the_eight_models_predicts_every_species(project, proxy, cross_species, spatial):
    keys = {"proxy": proxy, "cross_species": cross_species, "spatial": spatial, "bases": 3}
    fit(project, keys=keys, prediction={"locations": "stations"})
    rows = project.read("RESULTS/Predictions_2020-07-02.csv")  # only PM25 was measured that day
    assert list(rows) == ["Latitude", "Longitude", "Prediction", "Uncertainty", "Species"]
    assert list(rows["Species"]) == NAMES * 60
    assert list(rows.groupby("Species")["Prediction"].median()[NAMES]) == pytest.approx(
        [10, 3.3, 0.7], rel=0.4
    )
    association = project.read("TABLES/pooled_association.csv")
    assert len(association.groupby(["observed", "modelled"])) == (9 if cross_species else 3)
    assert ("period_km" in association) == (proxy == "spectral")
    total = association.query("observed == modelled == 'PM25'").iloc[0]
    assert total["bonferroni_lower"] < 0.8 < total["bonferroni_upper"]


@pytest.mark.slow
def test_files_columns_and_pairs_give_one_answer(project):
    grid, stations = (pd.read_csv(project.folder / f"{name}.csv") for name in ("grid", "stations"))
    at_stations = {"validation": {"folds": 2}, "keys": {"spatial": False}}
    fit(project, **at_stations)
    expected = project.read("scores.csv")
    assert list(expected["species"]) == NAMES
    assert list(project.read("VALIDATION/ValidationResults.csv"))[-2:] == ["Coverage", "Species"]

    for seed, name in enumerate(NAMES):
        field = grid[["Date", "Latitude", "Longitude", name]].rename(columns={name: "Value"})
        field.sample(frac=1, random_state=seed).to_csv(project.folder / f"{name}.csv", index=False)
    at_stations["keys"]["species"] = {name: f"{name}.csv" for name in NAMES}
    fit(project, grid=None, **at_stations)
    pd.testing.assert_frame_equal(project.read("scores.csv"), expected, rtol=1e-4)

    pairs = stations.merge(grid, on="Date", suffixes=("", "_cell"))
    away = np.hypot(
        pairs.eval("Latitude - Latitude_cell"), pairs.eval("0.83 * (Longitude - Longitude_cell)")
    )
    pairs = pairs.loc[away.groupby([pairs[key] for key in ("Date", "Site", "Species")]).idxmin()]
    pairs = pairs.assign(**{f"log{name}": np.log(pairs[name]) for name in NAMES})
    pairs.drop(columns=["Latitude_cell", "Longitude_cell"]).to_csv(project.folder / "pairs.csv")
    stations = {"path": "pairs.csv", "columns": {"species": "Species", "value": "Value"}}
    for species in ({name: name for name in NAMES}, {name: [f"log{name}"] for name in NAMES}):
        at_stations["keys"]["species"] = species
        fit(project, grid=None, stations=stations, **at_stations)
        assert list(project.read("scores.csv")["rmse"]) == pytest.approx(
            expected["rmse"], rel=0.005
        )
        fit(project, grid=None, stations=stations, keys=at_stations["keys"])
        assert list(project.read("RESULTS/Predictions_2020-07-02.csv")["Species"][:3]) == NAMES


def test_netcdf_has_a_variable_for_each_species(project):
    fit(project, keys={"spatial": False}, output={"formats": ["netcdf"], "layout": "one_file"})
    rows = project.read("RESULTS/Predictions.csv").query("Species == 'EC'")
    with xarray.open_dataset(project.out / "RESULTS/Predictions.nc") as dataset:
        assert dataset["Prediction_EC"].values.ravel() == pytest.approx(rows["Prediction"])


@pytest.mark.slow
def test_consensus_gives_the_same_bytes_with_any_number_of_workers(project):
    fit(project, keys={"inference": "consensus"})
    alone = project.results()
    fit(project, "--workers", 2, keys={"inference": "consensus"})
    assert project.results() == alone


def test_seasons_are_fitted_and_forecast_apart(project):
    def twice(rows):
        autumn = rows.assign(Date=rows["Date"].str.replace("-07-", "-10-"))
        return pd.concat(
            [rows, autumn.assign(Value=3 * rows["Value"]) if "Value" in rows else autumn]
        )

    project.edit("stations.csv", twice)
    project.edit("grid.csv", twice)
    fit(project, keys={"seasons": True, "spatial": False}, validation={"forecast_days": 1})
    assert list(project.read("days.csv")["date"]) == ["2020-07-07", "2020-10-07"]
    draws = project.read("MCMC/pooled.csv").mean()
    assert draws["beta0_EC_2020Q4"] - draws["beta0_EC_2020Q3"] == pytest.approx(np.log(3), abs=0.05)


@pytest.mark.slow
def test_variants_are_compared_species_by_species(project):
    config = project.config(stations=STATIONS, model=MODEL, mcmc=SHORT, validation={"folds": 2})
    downscale("compare", config, "--models", "multivariate:spatial=false,multivariate")
    best = project.read("scores.csv").query("rank == 1")
    assert list(best["species"]) == NAMES
    assert best["model"].iloc[0] == "multivariate"


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"keys": {"species": {"NO3": "EC"}}}, "no usable row of NO3. Its species are PM25"),
        ({"keys": {"species": {"EC": "ec_cmaq"}}}, "model.species.EC: "),
        ({"keys": {"species": {"EC": {"varible": "EC"}}}}, "Did you mean variable?"),
        ({"keys": {"species": {"EC": ["a"], "SO4": "SO4"}}}, "a list of columns of one length"),
        ({"keys": {"proxy": "spectral"}, "grid": None}, "spectral needs grids"),
        (
            {
                "keys": {"proxy": "spectral", "bases": 20, "cross_species": True},
                "validation": {"folds": 2},
            },
            "SO4 has",
        ),
        ({"keys": {"nuggets": "correlated", "spatial": False}}, "needs spatial: true"),
        (
            {"keys": {"species": {"EC": "PM25", "SO4": "PM25"}, "cross_species": True}},
            "EC and SO4 have the same grid",
        ),
        ({"stations": {"path": "stations.csv"}}, "needs the species role"),
        ({"model": {"name": "kriging"}}, "has 3 species, and model kriging fits one"),
        ({"output": {"formats": ["benmap"]}}, "hold one pollutant"),
        ({"validation": {"forecast_days": 7}}, "leaves no day to fit"),
    ],
)
def test_mistakes_are_named(project, sections, words):
    assert words in fit(project, code=2, **sections).output


@pytest.mark.parametrize("source", ["cmaq", ["cmaq"]], ids=["column", "list"])
def test_a_long_paired_file_with_one_model_column_is_refused(project, source):
    rng = np.random.default_rng(0)
    project.edit(
        "stations.csv",
        lambda rows: rows.assign(cmaq=rows["Value"] * rng.lognormal(0, 0.2, len(rows))),
    )
    keys = {"species": dict.fromkeys(NAMES, source), "spatial": False}
    output = fit(project, code=2, grid=None, keys=keys).output
    assert "PM25 and SO4 both name the column cmaq" in output


def test_one_grid_may_stand_in_for_several_species(project):
    fit(project, keys={"species": dict.fromkeys(NAMES, "PM25"), "spatial": False})
    rows = project.read("RESULTS/Predictions_2020-07-02.csv")
    medians = rows.groupby("Species")["Prediction"].median()[NAMES]
    assert list(medians) == pytest.approx([10, 3.3, 0.7], rel=0.4)


def test_only_consensus_fits_are_made_anew():
    def names(inference):
        keys = MultivariateKeys.model_validate(MODEL | {"inference": inference})
        return {correction.name for correction in keys.corrections}

    assert names("consensus") - names("exact") == {"corrected-consensus"}


def test_one_species_in_other_units_draws_a_warning(project):
    project.edit(
        "stations.csv",
        lambda rows: rows.assign(Value=rows["Value"] * 1000 ** (rows["Species"] == "EC")),
    )
    assert "at the same places" in fit(project, keys={"spatial": False}).output


@pytest.mark.slow
def test_with_correlated_nuggets_real_ammonium_is_no_worse_for_company(real_data, tmp_path):
    rows, project = pd.read_csv(real_data / "species_2011" / "pairs.csv"), Project(tmp_path)
    rows[rows["fold"] != 1].to_csv(tmp_path / "stations.csv", index=False)
    rows[rows["fold"] == 1].to_csv(tmp_path / "held.csv", index=False)

    def rmse(names, **keys):
        keys["species"] = {name: f"cmaq_{name}" for name in names}
        stations = {"path": "stations.csv", "columns": {"species": "species"}}
        fit(project, keys=keys, stations=stations, grid=None, validation={"path": "held.csv"})
        return project.read("scores.csv").set_index("species")["rmse"]["NH4"]

    alone, names = rmse(["NH4"]), ["NO3", "NH4", "SO4"]
    assert rmse(names, nuggets="correlated") < 1.05 * alone < rmse(names)
