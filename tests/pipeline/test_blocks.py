"""Very many targets are predicted in blocks, which changes no result."""

import pandas as pd
import pytest
from people import MEAN, at_points, cohort, points
from projects import Project, downscale

from downscaler.fitting import prediction

OUTPUT = {"quantiles": 0.9, "thresholds": 55}


def assert_same_in_blocks(project, monkeypatch, **keys):
    sizes, predict = [], prediction.PredictedDay._block

    def counted(day, sites, joint):
        sizes.append(len(sites))
        return predict(day, sites, joint)

    project.fit(**keys)
    whole = {name: project.read(name) for name in project.results() if name.endswith(".csv")}
    monkeypatch.setattr(prediction, "MOST_TOGETHER", 20)
    monkeypatch.setattr(prediction.PredictedDay, "_block", counted)
    project.fit("--overwrite", **keys)
    assert 0 < max(sizes) <= 20
    for name, table in whole.items():
        pd.testing.assert_frame_equal(project.read(name), table, rtol=2e-3, atol=2e-3, obj=name)


@pytest.mark.slow_except("svw")
@pytest.mark.parametrize("model", ["svw", "fusion", "space_time", "evna"])
def test_points_and_areas(project, monkeypatch, model):
    keys = {"model": model, "mcmc": {"draws": 100}} | at_points(project, points(project)[::-1])
    if model != "evna":
        keys |= {"summaries": MEAN, "output": OUTPUT | {"bias": model != "fusion"}}
    assert_same_in_blocks(project, monkeypatch, **keys)


def test_people_who_move(project, monkeypatch):
    stays = [(f"p{n}", n, 1, 2) for n in range(25)] + [(f"p{n}", n + 28, 3, 5) for n in range(25)]
    assert_same_in_blocks(project, monkeypatch, **cohort(project, stays))


@pytest.mark.slow
def test_several_species(tmp_path, monkeypatch):
    downscale("simulate", "--kind=species", "--output", tmp_path, "--monitors=50", "--days=6")
    keys = {
        "stations": {"path": "stations.csv", "columns": {"species": "Species"}},
        "model": {
            "name": "multivariate",
            "species": {name: name for name in ("PM25", "SO4", "EC")},
        },
        "prediction": {"locations": "stations"},
    }
    assert_same_in_blocks(Project(tmp_path), monkeypatch, mcmc={"draws": 40, "burn": 20}, **keys)
