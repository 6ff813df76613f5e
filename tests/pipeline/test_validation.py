import numpy as np
import pandas as pd
import pytest

RESULTS = "VALIDATION/ValidationResults.csv"


def test_a_second_file_is_scored_by_the_predictions_at_its_places(project):
    places = {"locations": "file", "path": "held_out.csv"}
    project.fit(prediction=places, output={"layout": "one_file"})
    predicted = project.read("RESULTS/Predictions.csv").drop_duplicates()
    both = pd.read_csv(project.folder / "held_out.csv").merge(predicted)
    result = project.fit("--overwrite", validation={"path": "held_out.csv"})
    rows, scores = project.read(RESULTS), project.read("scores.csv")
    assert list(rows) == ["Date", "Latitude", "Longitude", "Bias", "Squared Error", "Coverage"]
    assert ",".join(scores) == "model,species,n,bias,mae,rmse,r,nmb,nme,coverage,width,crps"
    assert np.allclose(rows["Bias"], both["Prediction"] - both["Value"], atol=1e-4)
    assert scores["rmse"][0] == pytest.approx(rows["Squared Error"].mean() ** 0.5, 1e-5)
    assert scores["coverage"][0] == pytest.approx(rows["Coverage"].mean(), 1e-5)
    assert "rmse" in result.stdout
    assert not any((project.out / "RESULTS").iterdir())


def test_a_second_file_may_have_its_own_layout(project):
    project.fit(validation={"path": "held_out.csv"})
    expected = project.read(RESULTS)
    rows = pd.read_csv(project.folder / "held_out.csv", parse_dates=["Date"]).iloc[:, :0:-1]
    rows.to_csv(
        project.folder / "b.txt", sep="\t", header=False, index=False, date_format="%d/%m/%Y"
    )
    layout = {"columns": ["value", "longitude", "latitude", "date"], "date_format": "31/12/2010"}
    project.fit("--overwrite", validation={"path": "b.txt"} | layout)
    assert project.read(RESULTS).equals(expected)


def test_overlap_with_the_training_data_is_refused(project):
    shared = pd.read_csv(project.folder / "stations.csv").iloc[[4]]
    project.edit("held_out.csv", lambda rows: pd.concat([shared, rows]))
    message = project.fit(validation={"path": "held_out.csv"}, code=2).stderr
    assert "held_out.csv, line 2: this site and day are also in the training" in message
    assert "stations.csv, line 6" in message


def test_a_percentage_of_each_day_is_held_out(project):
    project.fit(validation={"percent": 20})
    counts = project.read(RESULTS).groupby("Date").size()
    assert list(counts) == list(np.round(project.read("days.csv")["monitors"] * 0.2))


@pytest.mark.parametrize("by", ["site", "day", "block"])
def test_folds_hold_out_every_row_once_in_file_order(project, by):
    project.fit(validation={"folds": 3, "by": by})
    places = ["Date", "Latitude", "Longitude"]
    assert project.read(RESULTS)[places].equals(
        pd.read_csv(project.folder / "stations.csv")[places]
    )
    assert 0.88 < project.read("scores.csv")["coverage"][0] <= 1


@pytest.mark.parametrize("sites", [60, 8], ids=["alone", "borrowing"])
def test_held_out_values_reach_no_prediction_of_their_fold(project, sites):
    keys = {
        "stations": {"path": "stations.csv", "columns": {"fold": "fold"}},
        "validation": {"folds": "column"},
    }
    project.edit("stations.csv", lambda rows: rows.assign(number=rows["Site"].str[1:].astype(int)))
    project.edit(
        "stations.csv", lambda rows: rows.query(f"number <= {sites}").eval("fold = number % 2")
    )
    project.fit(**keys)
    before = project.read(RESULTS)["Bias"]
    project.edit("stations.csv", lambda rows: rows.eval("Value = Value + 30 * fold"))
    project.fit("--overwrite", **keys)
    moved = pd.read_csv(project.folder / "stations.csv")["fold"] == 1
    assert np.allclose((before - project.read(RESULTS)["Bias"])[moved], 30, atol=1e-4)


def test_more_folds_than_groups_are_refused(project):
    assert "only 5 days" in project.fit(validation={"folds": 6, "by": "day"}, code=2).stderr
