import numpy as np
import pandas as pd
import pytest
from panels import VARIANTS
from projects import DATES, downscale

from downscaler.models.space_time.model import SpaceTimeSettings

SHORT = {"mcmc": {"draws": 40, "burn": 10}}
FIRST = f"RESULTS/Predictions_{DATES[0]}.csv"
BIAS = ["Additive_Bias", "Additive_Bias_SD", "Multiplicative_Bias", "Multiplicative_Bias_SD"]


@pytest.mark.slow_except("2", "4a", "5a")
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_predicts_gaps_and_forecasts_and_validates_on_paired_input(project, variant):
    project.edit("stations.csv", lambda rows: rows[rows["Date"].isin([DATES[1], DATES[3]])])
    model = {"name": "space_time", "variant": int(variant) if variant.isdigit() else variant}
    project.fit(
        model=model, output={"layout": "one_file", "formats": "netcdf", "bias": True}, **SHORT
    )
    table = project.read("RESULTS/Predictions.csv")
    assert table["Prediction"].between(10, 110).all()
    assert list(project.read("days.csv")["status"] == "no_monitors") == [
        True,
        False,
        True,
        False,
        True,
    ]
    assert list(project.read("TABLES/pooled_overall.csv")["date"]) == DATES[1:4]
    assert (table.groupby("Date")["Multiplicative_Bias"].nunique() > 1).any() != variant.endswith(
        "a"
    )

    paired = {"path": "paired.csv", "columns": {"value": "Value", "model": "Model"}}
    project.fit(
        "--overwrite", stations=paired, grid=None, model=model, validation={"percent": 20}, **SHORT
    )
    assert project.read("scores.csv")["rmse"][0] < 7


@pytest.mark.parametrize("model", [{"name": "linear"}, {"name": "space_time", "variant": 3}])
def test_the_biases_make_the_prediction(project, model):
    project.fit(
        model=model, output={"bias": True}, run={"workers": 1, "dates": DATES[:1] * 2}, **SHORT
    )
    table, grid = project.read(FIRST), pd.read_csv(project.folder / "grid.csv")["Value"][:720]
    assert list(table)[4:] == BIAS
    line = table["Additive_Bias"] + table["Multiplicative_Bias"] * grid
    assert np.allclose(line, table["Prediction"], rtol=1e-4)


def test_a_model_with_no_one_slope_has_no_bias(project):
    assert (
        "output.bias needs"
        in project.fit(model={"name": "vna"}, output={"bias": True}, code=2).stderr
    )


@pytest.mark.slow
def test_both_models_can_be_compared(project):
    small = project.folder / "small"
    downscale("simulate", "--output", small, "--days", 1, "--rows", 8, "--columns", 8)
    models = ["--models", "melding,space_time", "--set=mcmc.draws=60", "--workers", 1]
    downscale("compare", small / "config.yaml", *models)
    scores = pd.read_csv(small / "out/scores.csv").set_index("model")
    assert scores.index[0] == "space_time"  # a regression made these monitors
    assert scores["coverage"]["melding"] > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "refitted"), [("4a", 5), ("3a", 0)])
def test_days_whose_local_terms_started_from_zero_are_made_anew(
    project, monkeypatch, variant, refitted
):
    keys = {"model": {"name": "space_time", "variant": variant}, "mcmc": {"draws": 10, "burn": 5}}
    with monkeypatch.context() as patch:
        patch.setattr(SpaceTimeSettings, "corrections", ())
        project.fit(**keys)
    said = project.fit(**keys).output
    assert project.record["days"]["fitted"] == refitted
    assert ("made anew, because the local terms started from zero" in said) == bool(refitted)
