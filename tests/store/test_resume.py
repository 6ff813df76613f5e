import json
import shutil

import pandas as pd
import pytest
from projects import DATES

MODES = {
    "by_day": {},
    "one_file": {"output": {"layout": "one_file"}},
    "validation": {"validation": {"percent": 20}},
}
each_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
THIRD = f"RESULTS/Predictions_{DATES[2]}.csv"


def fitted(project, *flags, **keys):
    project.fit(*flags, **keys)
    return project.record["days"]["fitted"]


def afresh(project, **keys):
    project.fit("--output", project.folder / "fresh", "--overwrite", **keys)
    return project.results("fresh")


def bump(date):
    return lambda rows: rows.assign(Value=rows["Value"] + (rows["Date"] == date))


@each_mode
def test_appending_a_day_fits_that_day_alone(project, mode):
    whole = {name: (project.folder / name).read_bytes() for name in ("stations.csv", "grid.csv")}
    for name in whole:
        project.edit(name, lambda rows: rows[rows["Date"] < DATES[-1]])
    assert fitted(project, **mode) == 4
    stamp = (project.out / f"MCMC/{DATES[0]}.csv").stat().st_mtime_ns
    for name, data in whole.items():
        (project.folder / name).write_bytes(data)
    assert [fitted(project, **mode), fitted(project, **mode)] == [1, 0]
    assert (project.out / f"MCMC/{DATES[0]}.csv").stat().st_mtime_ns == stamp
    assert project.results() == afresh(project, **mode)


@pytest.mark.slow_except("stations.csv-by_day", "grid.csv-one_file", "stations.csv-validation")
@each_mode
@pytest.mark.parametrize("name", ["stations.csv", "grid.csv"])
def test_a_day_whose_data_changed_is_refitted(project, mode, name):
    project.fit(**mode)
    project.edit(name, bump(DATES[1]))
    assert fitted(project, **mode) == 1
    assert project.results() == afresh(project, **mode)


def test_a_sparse_day_is_refitted_when_a_lender_changes(project):
    project.edit("stations.csv", lambda rows: rows.iloc[50:])
    project.fit()
    project.edit("stations.csv", bump(DATES[3]))
    assert fitted(project) == 2
    assert project.results() == afresh(project)


def test_changed_locations_refit_every_day(project):
    places = {"prediction": {"locations": "file", "path": "held_out.csv"}}
    project.fit(**places)
    project.edit("held_out.csv", lambda rows: rows[:-1])
    assert fitted(project, **places) == 5


@pytest.mark.parametrize("name", [THIRD, f".downscaler/days/{DATES[2]}.json"])
@pytest.mark.parametrize("damage", ["deleted", "cut"])
def test_a_damaged_day_is_made_again(project, name, damage):
    project.fit()
    before, path = project.results(), project.out / name
    path.unlink() if damage == "deleted" else path.write_bytes(path.read_bytes()[:99])
    assert fitted(project) == 1
    assert project.results() == before


def test_a_moved_project_resumes(project, tmp_path_factory):
    project.fit()
    moved = type(project)(shutil.copytree(project.folder, tmp_path_factory.mktemp("a") / "b"))
    assert fitted(moved, "--workers", 2) == 0


def test_a_changed_setting_is_refused_and_changes_nothing(project):
    project.fit()
    before = project.results()
    message = project.fit("--set", "mcmc.draws=500", code=2).stderr
    assert "mcmc.draws was 400, is 500" in message
    assert "--overwrite" in message
    assert project.results() == before
    assert fitted(project, "--set", "mcmc.seed=0") == 0  # a default, spelled out


@pytest.mark.parametrize("hidden_state", ["kept", "lost"])
def test_overwrite_leaves_no_stale_file_and_spares_the_users(project, hidden_state):
    project.fit()
    mine = {"notes.txt": b"a", "RESULTS/Predictions_1999-01-01.csv": b"b", "MCMC/plot.png": b"c"}
    for name, data in mine.items():
        (project.out / name).write_bytes(data)
    if hidden_state == "lost":
        shutil.rmtree(project.out / ".downscaler")
    project.fit("--overwrite", validation={"folds": 2})
    assert project.results() == afresh(project, validation={"folds": 2}) | mine


def test_overwrite_with_bad_input_keeps_the_old_results(project):
    project.fit()
    before = project.results()
    project.fit("--overwrite", "--set", "grid.path=absent.csv", code=2)
    assert project.results() == before


def test_a_file_of_ours_by_name_only_is_not_replaced(project):
    (project.out / "RESULTS").mkdir(parents=True)
    (project.out / THIRD).write_text("from MATLAB")
    assert "downscaler did not write it" in project.fit(code=2).stderr
    assert (project.out / THIRD).read_text() == "from MATLAB"


def test_an_edited_ledger_cannot_reach_outside_the_folder(project):
    project.fit()
    path = project.out / ".downscaler/state.json"
    files = ["../truth.csv", str(project.folder / "README.txt")]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"files": files}))
    project.fit("--overwrite")
    assert (project.folder / "truth.csv").exists()
    assert (project.folder / "README.txt").exists()


def test_a_newer_format_is_refused(project):
    project.fit()
    assert project.record["format_version"] == 3
    (project.out / "run.json").write_text(json.dumps(project.record | {"format_version": 99}))
    assert "format version 99" in project.fit(code=2).stderr


@pytest.mark.slow_except("one_file")
@each_mode
def test_ranges_of_dates_add_up_to_the_whole_run(project, mode):
    project.edit("stations.csv", lambda rows: rows.iloc[45:])  # the first day borrows
    assert fitted(project, "--set", f"run.dates=[{DATES[0]}, {DATES[1]}]", **mode) == 2
    assert list(project.read("days.csv")["date"]) == DATES[:2]
    assert fitted(project, "--set", f"run.dates=[{DATES[2]}, 2030-01-01]", **mode) == 3
    assert project.results() == afresh(project, **mode)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ("[2001-01-01, 2001-02-01]", "holds none of the run's days"),
        ("[2020-07-03, 2020-07-01]", "is after the last"),
        ("2020-07-03", "first and last day"),
    ],
)
def test_a_useless_range_of_dates_is_refused(project, dates, message):
    assert message in project.fit("--set", f"run.dates={dates}", code=2).stderr


def test_days_that_leave_the_inputs_keep_their_predictions_but_not_their_scores(project):
    scored = {"validation": {"percent": 20}, "output": {"directory": "scored"}}
    project.fit()
    project.fit(**scored)
    before = project.results()
    project.edit("grid.csv", lambda rows: rows[rows["Date"] > DATES[0]])
    assert "inputs no longer have" in project.fit().stderr
    assert project.results() == before
    project.fit(**scored)
    assert list(pd.read_csv(project.folder / "scored/days.csv")["date"]) == DATES[1:]
