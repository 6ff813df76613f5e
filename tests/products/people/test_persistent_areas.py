"""An area's mean over many days, when the persistent error is local, regional or broad."""

import numpy as np
import pandas as pd
import pytest
from people import COHORT, MEAN, draws, result
from persistent_areas import Country
from projects import Project

QUICK = {"mcmc": {"draws": 100, "burn": 50}, "screening": {"action": "off"}}


def fit_areas(project, by, model, count=0):
    places = {"prediction": {"locations": "file", "path": "points.csv"}, "areas": {"by": by}}
    output = {"points": False, "draws": count}
    project.fit("--overwrite", model=model, summaries=MEAN, output=output, **places, **QUICK)
    return result(project, "Summary_mean_Areas")["Uncertainty"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("range_km", [15, 200, 1500])
@pytest.mark.parametrize("model", ["linear", "fusion"])
def test_the_stated_sd_is_the_exact_one(tmp_path, model, range_km):
    country = Country.write(tmp_path, range_km, seed=3, bilinear=model == "fusion")
    project = Project(tmp_path)
    for by in ("district", "region"):
        stated = fit_areas(project, by, model)
        exact = country.exact_sd(by, project.read("days.csv") if model == "linear" else None)
        assert np.mean(stated / exact) == pytest.approx(1, abs=0.12), by


@pytest.mark.slow_except("linear-15")
@pytest.mark.parametrize("range_km", [15, 600])
@pytest.mark.parametrize("model", ["linear", "fusion"])
def test_draws_agree_on_days_and_over_the_run(tmp_path, model, range_km):
    Country.write(tmp_path, range_km, seed=4, monitors=150, days=12)
    project = Project(tmp_path)
    project.edit("points.csv", lambda rows: rows[::4])
    stated = fit_areas(project, "region", model, 2000)
    assert draws(project, "Summary_mean_Areas")[1].std(axis=1) == pytest.approx(stated, rel=0.1)
    ratios = draws(project, "Areas")[1].std(axis=1) / result(project, "Areas")["Uncertainty"]
    assert ratios.mean() == pytest.approx(1, abs=0.05)


def test_a_local_persistent_error_averages_out_over_a_move(tmp_path):
    """Addresses 20 km apart share much of a day's error, and none of one with a range of 1 km."""
    Country.write(tmp_path, 1, seed=5, monitors=200, days=30)
    project, rng = Project(tmp_path), np.random.default_rng(0)
    homes = pd.DataFrame(rng.uniform([34, -91], [40, -85], (40, 2)), columns=["lat", "lon"])
    before = homes.assign(id=homes.index, first="2021-01-01", last="2021-01-15")
    after = before.assign(lat=homes["lat"] + 0.18, first="2021-01-16", last="2021-01-30")
    pd.concat([before, after]).to_csv(tmp_path / "cohort.csv", index=False)
    cohort = {"locations": "file", "path": "cohort.csv", "columns": COHORT}
    project.fit(prediction=cohort, output={"draws": 4000}, **QUICK)
    ratios = (
        draws(project, "Exposures")[1].std(axis=1) / result(project, "Exposures")["Uncertainty"]
    )
    assert ratios.mean() == pytest.approx(1, abs=0.02)
