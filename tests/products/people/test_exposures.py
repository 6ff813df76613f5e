import numpy as np
import pandas as pd
import pytest
from people import COHORT, MEAN, cohort, points, result
from projects import DATES

STAYS = [
    ("007", 0, 2, 2),
    ("mover", 2, 4, 9),
    ("mover", 1, -1, 3),
    ("whole", 1, 1, 5),
    ("split", 1, 1, 2),
    ("split", 1, 3, 5),
    ("late", 3, 20, 29),
]


def test_exposures_follow_each_persons_days_and_addresses(project):
    model = {"name": "svw", "transform": "log"}
    points(project).to_csv(project.folder / "points.csv", index=False)
    at = {"locations": "file", "path": "points.csv"}
    project.fit(model=model, prediction=at, output={"quantiles": [0.025, 0.975]}, summaries=MEAN)
    days = np.array([result(project, f"Predictions_{date}").iloc[:, 2:] for date in DATES])
    summary = result(project, "Summary_mean").iloc[1]

    said = project.fit("--overwrite", model=model, **cohort(project, STAYS)).stderr
    assert "2 of 5 people have days that the run lacks" in said
    assert [path.name for path in (project.out / "RESULTS").iterdir()] == ["Exposures.csv"]
    exposures = result(project, "Exposures").set_index("Site")
    assert list(exposures) == [
        "Start",
        "End",
        "Days",
        "Missing_Days",
        "Prediction",
        "Uncertainty",
        "Lower",
        "Upper",
    ]
    assert list(exposures.loc["007"][4:]) == pytest.approx(list(days[1, 0]), rel=1e-5)
    assert list(exposures.loc["mover"][:4]) == ["2020-06-29", "2020-07-09", 5, 6]
    assert exposures.loc["mover", "Prediction"] == pytest.approx(
        np.mean([*days[:3, 1, 0], *days[3:, 2, 0]])
    )
    assert list(exposures.loc["split"][2:]) == pytest.approx(
        list(exposures.loc["whole"][2:]), rel=1e-4
    )
    names = ["Prediction", "Uncertainty", "Lower", "Upper"]
    assert list(exposures.loc["whole", names]) == pytest.approx(list(summary[names]), rel=0.025)
    assert list(exposures.loc["late"][2:4]) == [0, 10]
    assert exposures.loc["late"][4:].isna().all()


def test_no_coordinate_of_theirs_is_written_or_said(project):
    said = project.fit(output={"report": True}, **cohort(project, STAYS)).output
    where = points(project)[["latitude", "longitude"]][:4].to_numpy().ravel()
    for path in (entry for entry in project.out.rglob("*") if entry.is_file()):
        content = path.read_bytes() + said.encode()
        for degrees in where:
            forms = (
                f"{abs(degrees):.5f}".encode(),
                degrees.tobytes(),
                degrees.astype("f4").tobytes(),
            )
            assert not any(form in content for form in forms), path


@pytest.mark.parametrize(
    ("stays", "message"),
    [
        ([("a", 0, 1, 2), ("b", 0, 3, 2)], "line 3, column 5 (end): the field is before"),
        (
            [("a", 0, 3, 5), ("b", 0, 1, 2), ("a", 1, 1, 3)],
            "line 2, column 4 (start): this person is at two addresses on one day, "
            "here and on line 4",
        ),
        ([("", 0, 1, 2)], "line 2, column 1 (site): an empty field is no person's id"),
    ],
)
def test_bad_rows_are_refused_with_their_line(project, stays, message):
    assert message in project.fit(code=2, **cohort(project, stays)).stderr


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("latitude,longitude", "longitude,latitude").replace(",-", ",-1"),
        lambda text: text.replace(",-", "N,-"),
        lambda text: text.partition("\n")[2],
        lambda text: text + text.splitlines()[1] + ",extra\n",
    ],
)
def test_an_error_quotes_no_coordinate(project, change):
    sections, path = cohort(project, STAYS), project.folder / "cohort.csv"
    path.write_text(change(path.read_text()))
    said = project.fit(code=2, **sections).stderr
    assert "cohort.csv" in said
    assert not any(
        f"{degrees:.5f}"[-6:] in said for degrees in points(project).iloc[:4, :2].stack()
    )


def test_a_cohort_has_no_products_with_coordinates(project):
    said = project.fit(code=2, summaries=MEAN, **cohort(project, STAYS)).stderr
    assert "summaries can't go with a cohort" in said


def test_paired_rows_are_the_days_of_a_stay(project):
    project.edit("stations.csv", lambda rows: rows.assign(model=rows["Value"].shift(fill_value=50)))
    paired = {"grid": None, "stations": {"path": "stations.csv", "columns": {"model": "model"}}}
    sections = cohort(project, [("a", 0, 2, 6), ("b", 1, 1, 1)])
    days = pd.DataFrame({"date": DATES[:4], "model": [40, 50, 60, 70]})
    project.edit("cohort.csv", lambda rows: rows.merge(days, "cross"))
    project.fit(output={"draws": 5}, **paired, **sections)
    exposures = result(project, "Exposures")
    assert exposures[["Days", "Missing_Days"]].to_numpy().tolist() == [[3, 2], [1, 0]]
    assert sections["prediction"].pop("columns") == COHORT
    project.fit("--overwrite", **paired, **sections)
    each = [result(project, f"Predictions_{date}")["Prediction"] for date in DATES[:4]]
    assert list(exposures["Prediction"]) == pytest.approx(
        [np.mean(each[1:], axis=0)[0], each[0][1]]
    )


def test_a_model_without_draws_gives_the_means(project):
    project.fit(model="vna", **cohort(project, STAYS))
    exposures = result(project, "Exposures").set_index("Site")
    assert exposures.loc["split", "Prediction"] == pytest.approx(
        exposures.loc["whole", "Prediction"]
    )
    assert exposures["Uncertainty"].isna().all()
