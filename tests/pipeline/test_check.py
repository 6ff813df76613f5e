"""`check` and `compare` refuse what `fit` refuses for its size, and before anything is fitted."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from projects import ROOT, Project, downscale

from downscaler.execution.dispatch import Workers

PAIRED = {
    "stations": {"path": "network.csv", "columns": {"value": "Value", "model": "Model"}},
    "grid": None,
}
YEARLY = {"stations": {"path": "network.csv", "columns": {"year": "Year"}}, "grid": None}
SPACE_TIME = {"name": "space_time", "variant": "5a"}
HIGHEST = {"name": "fourth_highest", "proxy": "none"}


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(Workers, "run", lambda *_: pytest.fail("a fit began"))


def write_network(project, places, steps, annual=False):
    """Every place is read on each of `steps`, which count days or years from the first."""
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform((31, -90), (36, -84), (places, 2)))
    sites.columns = ["Latitude", "Longitude"]
    steps = np.array(steps)
    when = {"Year": 2001 + steps} if annual else {"Date": np.datetime64("2018-01-01") + steps}
    rows = pd.DataFrame(when).merge(sites, how="cross")
    rows["Value"] = rng.uniform(50, 80, len(rows))
    if not annual:
        rows["Model"] = rows["Value"] + rng.normal(0, 4, len(rows))
    rows.to_csv(project.folder / "network.csv", index=False)


def refusal(project, code=2, **sections):
    """The message, which both commands must give."""
    config = project.config(**sections)
    checked = downscale("check", config, code=code).stderr.splitlines()[-1]
    assert not project.out.exists()
    assert downscale("fit", config, code=code).stderr.splitlines()[-1] == checked
    return checked


@pytest.mark.parametrize(("places", "days"), [(12, 1101), (3001, 2), (2053, 1096)])
def test_too_many_days_or_places_for_space_time(project, no_fitting, places, days):
    write_network(project, places, [0, days - 1])
    message = refusal(project, model=SPACE_TIME, **PAIRED)
    assert f"space_time, pooled: the monitors cover {days:,} days and {places:,} places" in message


@pytest.mark.parametrize(("places", "days"), [(12, 1100), (3000, 750), (2052, 1096)])
def test_space_time_takes_three_years_and_its_largest_network(project, places, days):
    write_network(project, places, [0, days - 1])
    downscale("check", project.config(model=SPACE_TIME, **PAIRED))


def test_a_limit_holds_for_what_each_fold_fits(project):
    write_network(project, 3100, [0])
    downscale("check", project.config(model=SPACE_TIME, validation={"folds": 5}, **PAIRED))


def test_days_outside_the_window_count_since_they_are_pooled(project, no_fitting):
    write_network(project, 12, [0, 1200])
    run = {"dates": ["2018-01-01", "2018-01-02"]}
    assert "1,201 days" in refusal(project, model=SPACE_TIME, run=run, **PAIRED)


def test_too_many_sites_for_fourth_highest(project, no_fitting):
    write_network(project, 4473, [0], annual=True)
    assert f"add up to {4473**2:,}" in refusal(project, model=HIGHEST, **YEARLY)


def test_too_few_values_to_choose_a_shape(project, no_fitting):
    write_network(project, 14, [0], annual=True)
    message = refusal(project, model=HIGHEST | {"shape": [-0.5, 0]}, **YEARLY)
    assert "to choose a shape, there are under 12 annual values" in message
    downscale("check", project.config(model=HIGHEST, **YEARLY))


@pytest.mark.parametrize("model", [SPACE_TIME, {"name": "linear", "pooling": "pooled"}])
def test_too_few_observations_in_a_fold(project, no_fitting, model):
    write_network(project, 14, [0])
    message = refusal(project, model=model, validation={"folds": 2}, **PAIRED)
    assert "pooled, fold 1: there are under 12 observations to pool" in message


def test_too_few_observations_of_a_species(tmp_path, no_fitting):
    shutil.copytree(ROOT / "sample_data" / "species", tmp_path, dirs_exist_ok=True)
    project = Project(tmp_path)
    project.edit("stations.csv", lambda rows: rows.drop(rows.index[rows["Species"] == "EC"][3:]))
    model = {"name": "multivariate", "species": {"PM25": "PM25", "EC": "EC"}}
    stations = {"path": "stations.csv", "columns": {"species": "Species"}}
    assert "EC has 3 observations" in refusal(project, model=model, stations=stations)


def test_too_many_observations_near_knots(project, no_fitting, monkeypatch):
    monkeypatch.setattr("downscaler.stats.regression.replicates._MOST_COUPLINGS", 100)
    message = refusal(project, model={"name": "svw", "pooling": "pooled"})
    assert "within reach of the knots" in message


def test_too_many_cells_for_melding(tmp_path, no_fitting):
    downscale("simulate", "--output", tmp_path, "--days", 1, "--rows", 50, "--columns", 51)
    assert "the grid has 2,550" in refusal(Project(tmp_path), model={"name": "melding"})


def test_too_many_monitors_on_a_day(project, no_fitting):
    write_network(project, 10_001, [0])
    assert "10,001 observations" in refusal(project, **PAIRED)


def set_free(monkeypatch, size):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=size))


def test_too_little_disk(project, no_fitting, monkeypatch):
    set_free(monkeypatch, 1000)
    assert "the results need about" in refusal(project, code=1)


def test_days_that_a_folder_holds_need_no_room_and_are_left_alone(project, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in project.out.rglob("*") if path.is_file()}

    project.fit()
    before = files()
    set_free(monkeypatch, 100_000)
    downscale("check", project.config())
    downscale("check", project.config(), "--set", "output.directory=new", code=1)
    set_free(monkeypatch, 10**9)
    downscale("check", project.config(mcmc={"draws": 500}))
    assert files() == before


def test_a_refused_overwrite_keeps_the_old_results(project):
    project.fit()
    before = project.results()
    write_network(project, 12, [0, 1200])
    project.fit("--overwrite", model=SPACE_TIME, code=2, **PAIRED)
    assert project.results() == before


def test_compare_refuses_before_its_first_model_is_fitted(project, no_fitting):
    write_network(project, 20, [0, 1200])
    result = downscale("compare", project.config(**PAIRED), "--models", "linear,space_time", code=2)
    assert "space_time, pooled, fold 1: the monitors cover 1,201 days" in result.stderr


def test_compare_needs_room_for_all_its_models(project, no_fitting, monkeypatch):
    set_free(monkeypatch, 1000)
    result = downscale("compare", project.config(), "--models", "linear,kriging", code=1)
    assert f"the disk of {project.out} has" in result.stderr
