import subprocess

import numpy as np
import pandas as pd
import pytest
from people import MEAN, at_points, cohort, draws, points, result
from projects import DATES, DOWNSCALE, wait_for

from downscaler.products.people import draws as product

MODELS = {
    "svw": {"name": "svw", "transform": "sqrt"},
    "linear": {"name": "linear", "transform": "log", "pooling": "pooled"},
    "kernel": {"name": "kernel", "covariance": "matern"},
    "kriging": {"name": "kriging"},
    "spectral": {"name": "spectral"},
    "fusion": {"name": "fusion", "transform": "sqrt"},
    **{f"space_time {v}": {"name": "space_time", "variant": v} for v in ("1", "3a", "4", "5a")},
}
SUMMARIES = MEAN | {"top": {"statistic": "highest", "rank": 2, "period": "run"}}


def assert_agree(project, name):
    """With 3,000 draws, the Monte Carlo error of an sd is 1.3% or a little more."""
    table, (keys, values) = result(project, name), draws(project, name)
    assert keys.astype(str).equals(table[list(keys)].astype(str))
    assert (abs(values.mean(axis=1) - table["Prediction"]) < 0.1 * table["Uncertainty"]).all()
    ratios = values.std(axis=1) / table["Uncertainty"].to_numpy()
    assert ratios == pytest.approx(1, abs=0.08), name
    assert ratios.mean() == pytest.approx(1, abs=0.05), name


@pytest.mark.slow_except("svw")
@pytest.mark.parametrize("model", MODELS)
def test_draws_agree_with_the_files_across_areas_and_days(project, model):
    rows, keys = points(project), {"model": MODELS[model], "summaries": SUMMARIES}
    project.fit(output={"draws": 3000}, **keys, **at_points(project, rows))
    for name in ("Areas", "Summary_mean", "Summary_mean_Areas", "Summary_top", "Summary_top_Areas"):
        assert_agree(project, name)

    # One joint draw runs through the files.
    days, means = (
        draws(project, "Areas")[1].reshape(5, 5, -1),
        draws(project, "Summary_mean_Areas")[1],
    )
    assert days.mean(axis=0) == pytest.approx(means, rel=1e-5)
    assert np.sort(days, axis=0)[-2] == pytest.approx(draws(project, "Summary_top_Areas")[1])
    in_town, at = rows["town"] == "B", draws(project, "Summary_mean")[1]
    assert np.average(at[in_town], 0, rows["population"][in_town]) == pytest.approx(
        means[1], rel=1e-5
    )

    # The towns' draws give the sd that another run finds for them all.
    weights = result(project, "Areas")["Weight"][:5]
    project.fit("--overwrite", **keys, **at_points(project, rows.assign(town="all")))
    whole = np.average(days, 1, weights)
    assert whole.std(axis=1) == pytest.approx(result(project, "Areas")["Uncertainty"], rel=0.08)
    sd = result(project, "Summary_mean_Areas")["Uncertainty"][0]
    assert whole.mean(axis=0).std() == pytest.approx(sd, rel=0.08)


@pytest.mark.slow_except("svw")
@pytest.mark.parametrize("model", ["svw", "fusion", "space_time 5a"])
def test_draws_of_exposures_agree_with_their_file(project, model):
    stays = [(f"p{n}", n, 1, 1 + n % 4) for n in range(20)]
    stays += [(f"p{n}", n + (4, 1)[n % 2], 2 + n % 4, 5) for n in range(12)]
    project.fit(model=MODELS[model], output={"draws": 3000}, **cohort(project, stays))
    assert_agree(project, "Exposures")
    table, values = result(project, "Exposures"), draws(project, "Exposures")[1].T
    inside = (table["Lower"].to_numpy() < values) & (values < table["Upper"].to_numpy())
    assert inside.mean() == pytest.approx(0.95, abs=0.012)


def test_paired_places_come_and_go_and_draws_are_made_in_batches(project, monkeypatch):
    monkeypatch.setattr(product, "_MOST_TOGETHER", 1100)
    project.edit("stations.csv", lambda rows: rows.assign(model=rows["Value"].shift(fill_value=50)))
    paired = {"grid": None, "stations": {"path": "stations.csv", "columns": {"model": "model"}}}
    rows = points(project, 12).merge(pd.DataFrame({"date": DATES, "model": 50}), "cross")
    rows = rows.sample(frac=0.8, random_state=0).query("town != 'B' or date > @DATES[1]")
    project.fit(output={"draws": 3001}, summaries=MEAN, **paired, **at_points(project, rows))
    assert_agree(project, "Summary_mean")
    assert_agree(project, "Summary_mean_Areas")
    days = rows.groupby("town")["date"].nunique()
    assert list(result(project, "Summary_mean_Areas")["Days"]) == list(days)
    empty = result(project, "Areas")["Points"] == 0
    assert list(np.isnan(draws(project, "Areas")[1]).any(axis=1)) == list(empty)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["areas", "cohort"])
def test_a_kill_a_resume_and_workers_change_no_byte(project, kind):
    keys = cohort(project, [("a", 0, 1, 2), ("a", 4, 3, 5), ("b", 1, 2, 4)])
    if kind == "areas":
        keys = at_points(project, points(project)) | {"summaries": SUMMARIES}
    keys |= {"model": "svw"}
    project.fit(output={"draws": 50, "directory": "whole"}, **keys)
    keys |= {"output": {"draws": 50}, "run": {"workers": 2}}
    with subprocess.Popen([DOWNSCALE, "fit", project.config(**keys)]) as process:
        wait_for(lambda: any(project.out.glob(".downscaler/days/*.json")))
        process.kill()
    project.fit(**keys | {"output": {"draws": 7}, "run": {"workers": 1, "dates": DATES[:2]}})
    project.fit(**keys)
    assert project.results() == project.results("whole")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"output": {"draws": 5}}, "are of areas, exposures or summaries"),
        ({"output": {"draws": 10_001}}, "output.draws"),
        ({"output": {"draws": 5}, "summaries": MEAN, "model": "melding"}, "Use one of"),
        ({"output": {"points": False}}, "leaves nothing to write"),
    ],
)
def test_what_cannot_be_drawn_is_refused(project, keys, message):
    assert message in project.fit(code=2, **keys).stderr
