"""Covariates that are categories, from each kind of input to what a model is handed."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from projects import DATES, QUICK, downscale

import downscaler
from downscaler import InputError
from downscaler.fitting.fingerprints import (
    day_fingerprint,
    locations_fingerprint,
    posterior_fingerprint,
    run_fingerprint,
)
from downscaler.inputs.text.levels import commonest, level_of
from downscaler.pipeline.preparation import prepare

KINDS, CLASSES = ("Roadside", "Rural", "Urban"), (11, 21, 100)
TEXT = {"name": "fusion", "covariates": ["kind"]}
CODES = {"name": "fusion", "categories": ["cover"]}
AT_STATIONS = {"model": TEXT, "prediction": {"locations": "stations"}}
AT_POINTS = {"model": TEXT, "prediction": {"locations": "file", "path": "points.csv"}}
PAIRED = {
    "stations": {"path": "paired.csv", "columns": {"model": "Model", "value": "Value"}},
    "grid": None,
}
YEARS = {"season": ["07-01", "07-05"], "rank": 1, "min_complete_percent": 50, "years": 1}
SHORT = {"mcmc": {"draws": 20, "burn": 10}}


def kind_at(latitude, levels=KINDS):
    """A level for each place, whichever file has it."""
    return np.array(levels, object)[np.round(np.asarray(latitude) * 1e5).astype(int) % 3]


@pytest.fixture
def project(project):
    for name in ("stations", "paired", "sensors", "held_out", "grid"):
        project.edit(
            f"{name}.csv",
            lambda rows: rows.assign(
                kind=kind_at(rows["Latitude"]), cover=kind_at(rows["Latitude"], CLASSES)
            ),
        )
    write_points(project, ["urban", " Rural ", "Roadside"])
    return project


def write_points(project, kinds):
    points = pd.DataFrame({"latitude": 34 + np.arange(len(kinds)) / 10, "longitude": -85.0})
    points.assign(kind=kinds).to_csv(project.folder / "points.csv", index=False)


def plan_of(project, **sections):
    scratch = Path(tempfile.mkdtemp(dir=project.folder))
    return prepare(downscaler.load_config(project.config(**sections)), scratch)


def first_day(plan):
    return plan.task(plan.dates[0]).fits[0].day


def names_of(plan, codes, name="kind"):
    assert codes.dtype.kind == "f"
    return [None if at < 0 else plan.dataset.domain.categories[name][int(at)] for at in codes]


def assert_monitors_have_their_kinds(plan):
    assert plan.dataset.domain.categories == {"kind": KINDS}
    expected = kind_at(plan.monitors(plan.dates[0])["latitude"])
    assert names_of(plan, first_day(plan).monitors.covariates["kind"]) == list(expected)


def set_cell(project, file, row, column, text):
    rows = pd.read_csv(project.folder / file, dtype=str)
    rows.loc[row, column] = text
    rows.to_csv(project.folder / file, index=False)


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("21.0", "21"),
        ("021", "21"),
        ("2.1e1", "21"),
        ("-0.0", "0"),
        ("1.50", "1.5"),
        ("12345678901234567891", "12345678901234567891"),
        (" Near \xa0 road ", "Near road"),
        ("1e999", "1e999"),
    ],
)
def test_a_level_has_one_spelling(text, level):
    assert level_of(text) == level


def test_the_commonest_level_ignores_case_and_breaks_ties_by_the_alphabet():
    levels = np.array(["b", "B", "a", "z", "Y"], object)
    assert list(commonest(np.array([0, 0, 0, 1, 1]), levels)) == ["b", "Y"]


@pytest.mark.parametrize("inputs", [{}, PAIRED], ids=["grid", "paired"])
def test_monitors_and_targets_at_them_have_their_levels(project, inputs):
    for file in ("stations.csv", "paired.csv"):
        project.edit(
            file,
            lambda rows: rows.assign(
                kind=rows["kind"].where(rows["Date"] == DATES[0], " " + rows["kind"].str.upper())
            ),
        )
    plan = plan_of(project, **AT_STATIONS, **inputs)
    assert_monitors_have_their_kinds(plan)
    targets = plan.targets_on(plan.dates[-1])
    expected = kind_at(targets.locations.latitude[targets.inside])
    assert names_of(plan, targets.sites().covariates["kind"]) == list(expected)


def test_a_network_shares_the_stations_codes_and_may_add_a_level(project):
    project.edit("sensors.csv", lambda rows: rows.assign(kind=rows["kind"].str.lower()))
    set_cell(project, "sensors.csv", 0, "kind", "Indoor")
    plan = plan_of(project, **AT_STATIONS, networks={"sensors": {"path": "sensors.csv"}})
    assert plan.dataset.domain.categories == {"kind": ("Indoor", *KINDS)}
    codes = first_day(plan).networks["sensors"].sites.covariates["kind"]
    expected = kind_at(plan.dataset.networks["sensors"]["latitude"][1 : len(codes)])
    assert names_of(plan, codes) == ["Indoor", *expected]


def test_a_level_that_only_the_validation_file_has_is_unknown(project, caplog):
    set_cell(project, "held_out.csv", 0, "kind", "Airport")
    plan = plan_of(project, model=TEXT, validation={"path": "held_out.csv"})
    held_out = plan.task(plan.dates[0]).fits[0].held_out
    assert names_of(plan, held_out.monitors.covariates["kind"]).count(None) == 1
    assert "1 reading(s) of the validation file have a level of kind" in caplog.text


def test_held_out_values_change_no_level(project):
    """A site whose every value is impossible leaves the monitors, and not the levels."""
    keys = {"stations": {"path": "stations.csv", "units": "ppb"}, "validation": {"folds": 3}}
    alone = pd.read_csv(project.folder / "stations.csv")["Site"] == "S00001"
    set_cell(project, "stations.csv", alone, "kind", "Airport")
    set_cell(project, "stations.csv", alone, "Value", "900")
    plan = plan_of(project, model=TEXT, **keys)
    assert "Airport" not in set(plan.dataset.monitors["covariate kind"])
    assert plan.dataset.domain.categories == {"kind": ("Airport", *KINDS)}


def test_unknown_levels_of_locations_get_one_counted_warning(project, caplog):
    write_points(project, ["urban", "Port", " Rural ", "Port"])
    plan = plan_of(project, **AT_POINTS)
    assert names_of(plan, plan.targets.sites().covariates["kind"]) == ["Urban", None, "Rural", None]
    (warning,) = (message for message in caplog.messages if "no monitor has" in message)
    assert "2 location(s)" in warning and "Port (2)" in warning and ", ".join(KINDS) in warning


def test_a_cohort_has_levels_and_no_message_shows_them(project, caplog):
    project.edit("cohort.csv", lambda rows: rows.assign(kind="Rural"))
    set_cell(project, "cohort.csv", 0, "kind", "Prison")
    columns = {"site": "id", "start": "start_date", "end": "end_date"}
    prediction = {"locations": "file", "path": "cohort.csv", "columns": columns}
    plan = plan_of(project, model=TEXT, prediction=prediction)
    assert names_of(plan, plan.targets.sites().covariates["kind"])[:2] == [None, "Rural"]
    assert "1 location(s) have a level of kind" in caplog.text and "Prison" not in caplog.text


@pytest.mark.parametrize(
    ("model", "name", "constant", "level"),
    [(TEXT, "kind", "urban", "Urban"), (CODES, "cover", 21, "21"), (CODES, "cover", "21.0", "21")],
)
def test_a_constant_names_a_level(project, model, name, constant, level):
    prediction = {"locations": "grid", "covariates": {name: constant}}
    plan = plan_of(project, model=model, prediction=prediction)
    assert set(names_of(plan, plan.targets.sites().covariates[name], name)) == {level}


def test_a_constant_that_yaml_reads_as_false_finds_its_level(project):
    project.edit("stations.csv", lambda rows: rows.replace({"kind": {"Rural": "NO"}}))
    prediction = {"locations": "grid", "covariates": {"kind": False}}
    plan = plan_of(project, model=TEXT, prediction=prediction)
    assert set(names_of(plan, plan.targets.sites().covariates["kind"])) == {"NO"}


def test_a_grid_gives_numeric_codes(project, caplog):
    set_cell(project, "stations.csv", 0, "cover", "21.0")
    set_cell(project, "grid.csv", 0, "cover", "95")
    plan = plan_of(project, model=CODES)
    assert plan.dataset.domain.categories == {"cover": ("100", "11", "21")}
    expected = kind_at(plan.dataset.grid.latitude[1:], CLASSES)
    assert names_of(plan, first_day(plan).layers["cover"], "cover") == [None, *map(str, expected)]
    assert "1 location(s) have a level of cover that no monitor has: 95 (1)" in caplog.text


def test_a_year_has_the_level_of_most_days_and_never_their_mean(project):
    for file in ("stations.csv", "grid.csv"):
        project.edit(
            file, lambda rows: rows.assign(cover=np.where(rows["Date"] == DATES[0], 11, 31))
        )
    plan = plan_of(project, model=CODES, annual=YEARS)
    assert plan.dataset.domain.categories == {"cover": ("31",)}
    day = first_day(plan)
    assert set(day.layers["cover"]) == set(day.monitors.covariates["cover"]) == {0}


def test_a_day_has_the_level_of_most_hours(project):
    def hourly(rows):
        hours = pd.DataFrame({"hour": range(24)})
        rows = rows.merge(hours, how="cross")
        stamps = pd.to_datetime(rows["Date"]) + pd.to_timedelta(rows["hour"], "h")
        return rows.assign(Date=stamps, kind=rows["kind"].where(rows.pop("hour") > 9, "Calm"))

    project.edit("stations.csv", hourly)
    stations = {"path": "stations.csv", "daily": "mean_24_hour"}
    assert_monitors_have_their_kinds(plan_of(project, **AT_STATIONS, stations=stations))


def test_a_resurveyed_site_takes_its_latest_level(project):
    rows = pd.read_csv(project.folder / "stations.csv")
    rows.loc[0, ["Latitude", "kind"]] = rows["Latitude"][0] + 0.001, "Former"
    rows.to_csv(project.folder / "stations.csv", index=False)
    stations = {"path": "stations.csv", "columns": {"site": "Site", "value": "Value"}}
    plan = plan_of(project, **AT_STATIONS, stations=stations, annual=YEARS)
    assert_monitors_have_their_kinds(plan)


def test_levels_may_come_from_the_table_of_sites(project):
    rows = pd.read_csv(project.folder / "stations.csv").replace({"kind": {"Rural": "St. Rural"}})
    sites = rows[["Site", "Latitude", "Longitude", "kind"]].drop_duplicates()
    sites.to_csv(project.folder / "sites.csv", index=False)
    readings = rows[["Site", "Date", "Value"]]
    readings.to_csv(project.folder / "stations.csv", index=False)
    stations = {"path": "stations.csv", "sites": {"path": "sites.csv"}}
    plan = plan_of(project, **AT_STATIONS, stations=stations)
    assert plan.dataset.domain.categories == {"kind": ("Roadside", "St. Rural", "Urban")}


@pytest.mark.parametrize("form", ["object", "string", "category", "parquet", "xlsx"])
def test_every_form_of_table_gives_the_same_levels(project, form):
    rows, path = pd.read_csv(project.folder / "stations.csv"), project.folder / f"stations.{form}"
    stations = {"path": path}
    if form == "parquet":
        rows.astype({"kind": "category"}).to_parquet(path)
    elif form == "xlsx":
        rows.to_excel(path, index=False)
    else:
        stations = {"data": rows.astype({"kind": form})}
    config = downscaler.load_config({"stations": stations, "model": TEXT})
    assert_monitors_have_their_kinds(prepare(config, Path(tempfile.mkdtemp(dir=project.folder))))


NUMBERS = {"name": "fusion", "covariates": ["cover"]}


@pytest.mark.parametrize(
    ("model", "column", "row", "text", "words"),
    [
        (NUMBERS, "cover", 0, "oops", "line 2, column 7 (cover): 'oops' is not a number"),
        (NUMBERS, "cover", 5, "", "line 7, column 7 (cover): an empty field is no value"),
        (TEXT, "kind", 5, "", "line 7, column 6 (kind): an empty field is no value"),
        (TEXT, "kind", 5, "NA", "line 7, column 6 (kind): 'NA' is no value"),
        (TEXT, "kind", 5, "3", "list it under model.categories"),
    ],
)
def test_a_stray_field_is_refused_by_its_line(project, model, column, row, text, words):
    set_cell(project, "stations.csv", row, column, text)
    with pytest.raises(InputError) as refusal:
        plan_of(project, model=model, validation={"folds": 2})
    assert words in str(refusal.value)


def columns(count):
    return [f"x{number}" for number in range(count)]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {"model": TEXT | {"name": "linear"}},
            "category, which model linear can't take. Set model",
        ),
        ({"model": CODES | {"name": "linear"}}, "only fusion can take this key"),
        ({"model": TEXT | {"covariates": "Site"}}, "Site has more than 50 levels"),
        ({"model": TEXT}, "only as numeric codes"),
        ({"model": TEXT | {"covariates": columns(201)}}, "at most 200 items, not 201"),
        ({"model": CODES | {"covariates": columns(200)}}, "name 201 columns"),
        ({"model": {"name": "linear", "covariates": columns(31)}}, "at most 30 items"),
        (
            {"model": TEXT, "prediction": {"locations": "grid", "covariates": {"kind": "Port"}}},
            "no monitor has the level 'Port'. Choose from Roadside, Rural, Urban.",
        ),
        (
            {"model": NUMBERS, "prediction": {"locations": "grid", "covariates": {"cover": "a"}}},
            "give a number, not 'a'",
        ),
    ],
)
def test_mistakes_are_named(project, sections, words):
    assert words in " ".join(downscale("check", project.config(**sections), code=2).output.split())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sections", [{}, {"annual": YEARS}], ids=["daily", "annual"])
def test_two_hundred_covariates_reach_the_model(project, sections):
    rows = pd.read_csv(project.folder / "stations.csv")
    values = {name: rows["Latitude"] + at for at, name in enumerate(columns(199))}
    rows.join(pd.DataFrame(values)).to_csv(project.folder / "stations.csv", index=False)
    model = TEXT | {"covariates": [*columns(199), "kind"]}
    plan = plan_of(project, **AT_STATIONS | {"model": model}, **sections)
    assert_monitors_have_their_kinds(plan)
    covariates = first_day(plan).monitors.covariates
    assert list(covariates) == model["covariates"]
    np.testing.assert_allclose(covariates["x198"] - covariates["x0"], 198)


def fingerprints(plan):
    """Of the first day under a held pooled fit, of the locations, and of the pooled fit."""
    run = run_fingerprint({}, plan, days=False)
    day = day_fingerprint(run, plan.task(plan.dates[0]), plan)
    return day, locations_fingerprint(plan.targets), posterior_fingerprint(plan, None)


@pytest.mark.parametrize(
    ("sections", "name", "new"), [(AT_POINTS, "kind", "Port"), ({"model": CODES}, "cover", "10")]
)
def test_a_new_level_on_another_day_changes_only_the_pooled_fit(project, sections, name, new):
    write_points(project, ["Urban", "Port"])
    set_cell(project, "grid.csv", 0, "cover", "10")
    before = fingerprints(plan_of(project, **sections))
    last = len(pd.read_csv(project.folder / "stations.csv")) - 1
    set_cell(project, "stations.csv", last, name, new)  # which sorts first, and moves every code
    after = fingerprints(plan_of(project, **sections))
    assert after[:2] == before[:2] and after[2] != before[2]


def test_renaming_a_level_changes_every_fingerprint_though_the_codes_stay(project):
    before = fingerprints(plan_of(project, **AT_STATIONS))
    project.edit("stations.csv", lambda rows: rows.replace({"kind": {"Urban": "Village"}}))
    assert not set(before) & set(fingerprints(plan_of(project, **AT_STATIONS)))


def test_a_portable_fit_predicts_at_other_levels_without_its_inputs(project, caplog):
    model = TEXT | {"categories": "cover"}
    prediction = {"locations": "stations"}
    project.fit(model=model, prediction=prediction, output={"portable": True}, **SHORT)
    for name in ("stations.csv", "grid.csv"):
        (project.folder / name).unlink()
    shutil.move(project.out, fitted := project.folder / "fitted")
    result = downscaler.predict(
        {
            "fit": fitted,
            "prediction": {"locations": "grid", "covariates": {"kind": "Rural"}},
            "output": {"directory": project.folder / "map"},
            "run": QUICK["run"],
        }
    )
    assert result.predictions()["Prediction"].notna().all()
    points = pd.DataFrame({"latitude": 34.0, "longitude": -85.0, "cover": [21.0, 11.0]})
    at_points = result.predict(points.assign(kind=pd.Categorical(["Urban", "Port"])))
    assert at_points["Prediction"].notna().all() and "Port (1)" in caplog.text
    assert result.predict(points)["Prediction"].notna().all()  # at the run's constant
    assert "fitted again" not in caplog.text


@pytest.mark.parametrize(
    ("count", "lacking", "kept"), [(1, "the category kind", ["x0"]), (31, "covariates", [])]
)
def test_compare_notes_what_a_model_ran_without(project, count, lacking, kept):
    rows, rng = pd.read_csv(project.folder / "stations.csv"), np.random.default_rng(0)
    values = pd.DataFrame(rng.normal(size=(len(rows), count)), columns=columns(count))
    rows.join(values).to_csv(project.folder / "stations.csv", index=False)
    model = TEXT | {"covariates": ["kind", *columns(count)]}
    config = project.config(model=model, validation={"percent": 30, "by": "site"}, **SHORT)
    notes = downscaler.compare(config, ["fusion", "linear"]).scores.set_index("model")["note"]
    assert not notes["fusion"] and notes["linear"] == f"ran without {lacking}"
    record = json.loads((project.out / "models/linear/run.json").read_text())
    assert record["config"]["model"]["covariates"] == kept
