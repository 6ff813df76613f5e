"""Every model's intervals for a period, on synthetic data with and without a persistent error."""

import numpy as np
import pandas as pd
import pytest
from projects import Project, downscale
from pyarrow import feather

MEAN = {"summaries": {"mean": {"statistic": "mean", "period": "run"}}}
TABLE = "TABLES/persistence.csv"
SPECIES = {
    "stations": {"path": "stations.csv", "columns": {"species": "Species"}},
    "model": {
        "name": "multivariate",
        "transform": "log",
        "species": {name: name for name in ("PM25", "SO4", "EC")},
    },
}
YEARLY = {
    "stations": {"path": "stations.csv", "columns": {"year": "Year"}},
    "grid": {"path": "grid.csv", "columns": {"year": "Year"}},
    "model": {"name": "fourth_highest", "transform": "sqrt", "proxy": "cell"},
    "annual": {"truncate": False},
}
# The kind of data, its days, the sd of the log of a site's persistent factor, and the config.
CASES = {
    "linear": ("daily", 20, 0.06, {}),
    "svw": ("daily", 20, 0.06, {"model": "svw"}),
    "spectral": ("daily", 20, 0.06, {"model": {"name": "spectral", "bases": 4}}),
    "melding": ("daily", 8, 0.06, {"model": "melding"}),
    "fusion": ("daily", 20, 0.06, {"model": "fusion"}),
    "3a": ("daily", 20, 0.06, {"model": {"name": "space_time", "variant": "3a"}}),
    "5a": ("daily", 20, 0.06, {"model": {"name": "space_time", "variant": "5a"}}),
    "multivariate": ("species", 24, 0.25, SPECIES),
    "fourth_highest": ("annual", 6, 0.06, YEARLY),
}


def validated(folder, name, persistent):
    """The coverage of the held-out sites' means, and their sd over that of independent days."""
    kind, days, spread, sections = CASES[name]
    downscale("simulate", f"--kind={kind}", "--output", folder, "--days", days, "--monitors", 160)
    project, rng = Project(folder), np.random.default_rng(0)

    def biased(rows):
        series = rows.groupby([key for key in ("Site", "Species") if key in rows]).ngroup()
        factors = np.exp(rng.normal(0, spread * persistent, series.max() + 1))
        return rows.assign(Value=rows["Value"] * factors[series])

    project.edit("stations.csv", biased)
    project.fit(validation={"folds": 3}, mcmc={"draws": 150, "burn": 100}, **MEAN, **sections)
    assert set(project.read(TABLE)["source"]) == {"learnt"}
    rows = project.read("VALIDATION/Summary_mean.csv")
    daily = pd.concat(
        map(feather.read_feather, project.out.glob(".downscaler/days/????-??-??.arrow"))
    )
    by_series = daily.groupby([key for key in ("Latitude", "Longitude", "Species") if key in rows])
    independent = by_series["sd"].agg(lambda sd: np.linalg.norm(sd) / len(sd))
    coverage = rows["Observed"].between(rows["Lower"], rows["Upper"]).mean()
    return coverage, rows["Uncertainty"].mean() / independent.mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_persistent_error_is_covered(tmp_path, name):
    coverage, widening = validated(tmp_path, name, True)
    assert 0.90 <= coverage <= 0.98
    assert widening > 1.4


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_without_one_intervals_are_hardly_wider(tmp_path, name):
    coverage, widening = validated(tmp_path, name, False)
    assert coverage >= 0.90
    assert widening <= 1.15


def test_held_out_monitors_do_not_inform_it(project):
    project.edit("stations.csv", lambda rows: rows.assign(F=1 + rows["Site"].factorize()[0] % 2))
    stations = {"path": "stations.csv", "columns": {"fold": "F"}}
    sections = {"stations": stations, "validation": {"folds": "column"}} | MEAN
    project.fit(**sections)
    before = project.read(TABLE)
    project.edit(
        "stations.csv",
        lambda rows: rows.assign(
            Value=rows["Value"] + 8 * (rows["F"] == 1) * (rows["Site"].factorize()[0] % 3)
        ),
    )
    project.fit(**sections)
    after = project.read(TABLE)
    pd.testing.assert_series_equal(after.iloc[0], before.iloc[0])
    assert after["lasting"][1] > before["lasting"][1] + 0.3


@pytest.mark.parametrize("validation", [None, {"forecast_days": 2}])
def test_a_run_too_small_to_learn_from_takes_the_default_and_says_so(project, validation):
    result = project.fit(
        run={"workers": 1, "dates": ["2020-07-04", "2020-07-05"]}, validation=validation, **MEAN
    )
    assert "cautious default, that 50% of its variance lasts" in result.output
    assert list(project.read(TABLE).loc[0, ["source", "lasting"]]) == ["default", 0.5]
