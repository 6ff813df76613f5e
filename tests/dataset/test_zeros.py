"""Zeros under the log transform, in a synthetic species."""

import numpy as np
import pandas as pd
import pytest
from people import MEAN, at_points, draws, points, result
from projects import QUICK, Project
from scipy.spatial.distance import cdist

from downscaler.stats.distributions.transforms import OffsetLog

COLUMNS = {"value": "value", "model": "cmaq"}


def species(kind, rng, days=6, sites=120):
    """Lognormal about a model's values, with 15% at zero."""
    place = rng.uniform([32, -90], [38, -82], (sites, 2)).round(3)
    root = np.linalg.cholesky(np.exp(-cdist(place, place) / 2))
    modelled = np.exp(-1 + 0.6 * root @ rng.normal(size=(sites, days)))
    values = modelled * np.exp(
        0.4 * root @ rng.normal(size=modelled.shape) + rng.normal(0, 0.25, modelled.shape)
    )
    if kind == "cut":
        values[values < np.quantile(values, 0.15)] = 0
    else:
        values += rng.normal(0, 0.12, values.shape)
        values = np.maximum(values - np.quantile(values, 0.15), 0)
    rows = pd.DataFrame(place.repeat(days, axis=0), columns=["latitude", "longitude"])
    dates = np.tile(np.datetime64("2011-07-01") + np.arange(days), sites)
    return rows.assign(date=dates, value=values.ravel(), cmaq=modelled.ravel())


@pytest.mark.slow_except("linear-cut", "linear-clipped")
@pytest.mark.parametrize("kind", ["cut", "clipped"])
@pytest.mark.parametrize("model", ["linear", "kriging", "space_time", "fusion", "multivariate"])
def test_predictions_are_unbiased_and_covered(tmp_path, model, kind):
    rng, project, keys, columns = np.random.default_rng(0), Project(tmp_path), {}, COLUMNS
    rows = species(kind, rng)
    if model == "multivariate":
        total = rows.assign(value=20 * rows["cmaq"] ** 0.5 * rng.lognormal(0, 0.2, len(rows)))
        rows = pd.concat([total.assign(kind="PM"), rows.assign(kind="EC")]).eval("pm = 20 * cmaq")
        keys, columns = (
            {"species": {"PM": "pm", "EC": "cmaq"}},
            {"value": "value", "species": "kind"},
        )
    rows.to_csv(tmp_path / "stations.csv", index=False)
    said = project.fit(
        stations={"path": "stations.csv", "columns": columns},
        grid=None,
        model={"name": model, "transform": "log"} | keys,
        mcmc={"draws": 150, "burn": 100},
        validation={"folds": 3},
        summaries=MEAN,
    ).stderr
    assert "108 of 720" in said and project.record["zeros"]["count"] == 108
    for name in ("scores.csv", "summary_scores.csv"):
        assert project.read(name)["nmb"].abs().max() < 10
    assert project.read("scores.csv")["coverage"].between(0.92, 0.98).all()


def test_the_offset_logs_moments_are_those_of_its_draws():
    scale, m, v = OffsetLog(0.3), np.array([-1.5, -1.0, 1.0]), np.array([0.3, 0.6, 0.2])
    z = np.random.default_rng(0).normal(m, np.sqrt(v), (1_000_000, 3))
    mean, variance = scale.from_normal(m, v)
    assert mean == pytest.approx(scale.inverse(z).mean(axis=0), rel=0.01)
    assert variance == pytest.approx(scale.inverse(z).var(axis=0), rel=0.02)


def test_areas_and_draws_are_on_the_offset_scale_and_a_new_offset_refits(project):
    project.edit("stations.csv", lambda rows: rows.assign(Value=(rows["Value"] - 38).clip(lower=0)))
    keys = at_points(project, points(project)) | {"output": {"draws": 2000}}
    keys["model"] = QUICK["model"] | {"transform": "log"}
    project.fit(**keys)
    areas, values = result(project, "Areas"), draws(project, "Areas")[1]
    assert values.min() >= 0
    assert (abs(values.mean(axis=1) - areas["Prediction"]) < 0.1 * areas["Uncertainty"]).all()
    assert values.std(axis=1) == pytest.approx(areas["Uncertainty"], rel=0.12)

    offset = project.record["zeros"]["log_offset"]
    project.edit(
        "stations.csv",
        lambda rows: rows.assign(
            Value=rows["Value"] * np.where(rows["Date"] > "2020-07-02", 30, 1)
        ),
    )
    project.fit(**keys)
    assert project.record["zeros"]["log_offset"] != offset
    assert project.record["days"]["fitted"] == 5


def test_an_offset_needs_the_log(project):
    model = {"name": "linear", "transform": {"stations": "sqrt", "offset": 1}}
    assert "needs stations: log" in project.fit(code=2, model=model).stderr
