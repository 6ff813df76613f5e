"""Faults planted in synthetic inputs, and real episodes that must be left alone."""

import numpy as np
import pandas as pd
import pytest
from projects import DATES, downscale

import downscaler
from downscaler.pipeline.preparation import prepare

HEADER = "file,line,date,latitude,longitude,value,expected,reason,action\n"
DROP = {"screening": {"action": "drop"}}


def named(project, stations, grid=None):
    project.edit("stations.csv", lambda rows: rows.rename(columns={"Value": stations}))
    project.edit("grid.csv", lambda rows: rows.rename(columns={"Value": grid or stations}))


def as_particles(project):
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.assign(Value=(8 * (rows["Value"] / 50) ** 2).round(1)))


def screened(project, **sections):
    scratch = project.folder / f"scratch{len(list(project.folder.glob('scratch*')))}"
    scratch.mkdir()
    return prepare(downscaler.load_config(project.config(**sections)), scratch).dataset


def plant(project, where, value):
    """Gives the lines that were spoilt."""
    rows = pd.read_csv(project.folder / "stations.csv")
    spoilt = where(rows)
    values = rows["Value"].mask(spoilt, value(rows["Value"]) if callable(value) else value)
    project.edit("stations.csv", lambda rows: rows.assign(Value=values))
    return set(rows.index[spoilt] + 2)


def a_reading(rows):
    return rows.index == 100


def a_site(rows):
    return rows["Site"] == "S00007"


def the_west(rows):
    return rows["Longitude"] < rows["Longitude"].quantile(0.25)


def nearest_to(row, count):
    def where(rows):
        apart = np.hypot(
            *(rows[["Latitude", "Longitude"]] - rows.loc[row, ["Latitude", "Longitude"]])
            .astype(float)
            .to_numpy()
            .T
        )
        return (rows["Date"] == rows["Date"][row]) & (
            pd.Series(apart).groupby(rows["Date"]).rank() <= count
        )

    return where


@pytest.mark.parametrize(
    ("header", "where", "value", "words"),
    [
        ("ozone", a_reading, 999, "can't be real"),
        ("Value", a_reading, 999, "code"),
        ("ozone", a_reading, lambda values: 2.5 * values, "far above"),
        ("ozone", a_reading, lambda values: values / 4, "far below"),
        ("ozone", a_site, 0, "stuck"),
        ("ozone", a_site, 52, "stuck"),
        ("ozone", the_west, lambda values: values / 1000, "too low"),
        ("pm25", a_reading, 150, "far above"),
        ("pm25", a_site, 85, "stuck"),
        ("pm25", nearest_to(100, 4), 985, "code"),
        ("pm25", the_west, lambda values: values / 1000, "too low"),
    ],
)
def test_bad_readings_are_named_by_line_and_dropped(project, header, where, value, words):
    if header == "pm25":
        as_particles(project)
    lines = plant(project, where, value)
    named(project, header)
    dataset = screened(project, **DROP)
    assert set(dataset.suspects["line"]) == lines
    assert dataset.suspects["reason"].str.contains(words).all()
    assert not lines & set(dataset.monitors["line"])
    assert dataset.dropped["stations"].total() == len(lines)
    kept = lines <= set(screened(project).monitors["line"])
    assert kept == (words != "can't be real")


@pytest.mark.parametrize("factor", [0.001, 0.1, 1000])
def test_a_day_in_other_units_is_one_suspect(project, factor):
    lines = plant(project, lambda rows: rows["Date"] == DATES[2], lambda values: factor * values)
    dataset = screened(project, **DROP)
    (row,) = dataset.suspects.itertuples()
    assert (str(row.date.date()), pd.isna(row.line)) == (DATES[2], True)
    assert dataset.dropped["stations"] == {"suspect": len(lines)}


def test_unnamed_values_in_ppb_are_taken_for_ozone(project):
    plant(project, a_reading, 500)
    dataset = screened(project, stations={"path": "stations.csv", "units": "ppb"})
    assert dataset.dropped["stations"] == {"impossible_value": 1}


def test_the_minority_is_right_if_the_grid_says_so(project):
    lines = plant(project, lambda rows: ~the_west(rows), lambda values: values / 1000)
    assert set(screened(project).suspects["line"]) == lines


@pytest.mark.parametrize("count", [2, 3, 5, 60])
def test_smoke_is_never_suspect(project, count):
    as_particles(project)
    rng = np.random.default_rng(0)
    plant(
        project, nearest_to(110, count), lambda values: rng.uniform(300, 990, len(values)).round()
    )
    named(project, "pm25")
    assert screened(project, **DROP).suspects.to_dict("records") == []


def test_a_lone_peak_that_the_grid_sees_is_not_suspect(project):
    paired = {
        "stations": {"path": "paired.csv", "columns": {"model": "Model", "value": "Value"}},
        "grid": None,
    }
    project.edit(
        "paired.csv", lambda rows: rows.assign(Value=rows["Value"].mask(a_reading(rows), 130))
    )
    assert list(screened(project, **paired).suspects["line"]) == [102]
    project.edit(
        "paired.csv", lambda rows: rows.assign(Model=rows["Model"].mask(a_reading(rows), 125))
    )
    assert screened(project, **paired).suspects.empty


def mirrored(rows, axis):
    return rows.assign(Value=np.flip(rows["Value"].to_numpy().reshape(5, 24, 30), axis).ravel())


def moved(rows, days):
    return rows.assign(Date=pd.to_datetime(rows["Date"]) + pd.Timedelta(days=days))


def on_one_day(rows, spoilt):
    return rows.mask(rows["Date"] == DATES[1], spoilt, axis=0)


@pytest.mark.parametrize(
    ("spoil", "words", "date"),
    [
        (lambda rows: moved(rows, 1), "1 day late", None),
        (lambda rows: moved(rows, -2), "2 days early", None),
        (lambda rows: mirrored(rows, 1), "flipped north to south", None),
        (lambda rows: mirrored(rows, 2), "flipped east to west", None),
        (lambda rows: on_one_day(rows, mirrored(rows, 1)), "flipped north to south", DATES[1]),
        (lambda rows: on_one_day(rows, rows.assign(Value=rows["Value"] / 1000)), "units", DATES[1]),
        (lambda rows: on_one_day(rows, rows.assign(Value=0.0)), "same value", DATES[1]),
        (
            lambda rows: rows.assign(Value=rows["Value"].mask(rows.index == 900, 900)),
            "spike",
            DATES[1],
        ),
        (
            lambda rows: rows.assign(Value=rows["Value"].sample(frac=1, random_state=0).to_numpy()),
            "not follow",
            None,
        ),
    ],
)
def test_a_bad_grid_is_named_and_no_reading_is_blamed(project, spoil, words, date):
    project.edit("grid.csv", spoil)
    (row,) = screened(project, **DROP).suspects.itertuples()
    assert row.file.endswith("grid.csv") and pd.isna(row.line) and row.action == "warned"
    assert words in row.reason
    assert pd.isna(row.date) if date is None else str(row.date.date()) == date


@pytest.mark.parametrize("grid_name", ["pm25", "NO2"])
def test_both_pollutants_are_named(project, grid_name):
    named(project, "ozone", grid_name)
    (reason,) = screened(project).suspects["reason"]
    assert "ozone" in reason and grid_name.lower() in reason


def test_a_clean_run_says_nothing_and_writes_the_header(project):
    assert project.fit("--quiet").stderr == ""
    assert (project.out / "suspects.csv").read_text() == HEADER


def test_a_suspect_reaches_cron_check_the_record_and_the_report(project):
    plant(project, a_reading, 160)
    (line,) = project.fit("--quiet", output={"report": True}).stderr.splitlines()
    said = "stations.csv, line 102"
    assert said in line and "suspects.csv" in line
    assert said in downscale("check", project.config()).stdout
    assert said in project.record["suspects"]["first"][0]
    assert "<td>102</td>" in (project.out / "report.html").read_text()
    row = project.read("suspects.csv").iloc[0]
    assert (row["line"], row["value"], row["action"]) == (102, 160, "warned")
    assert 30 < row["expected"] < 80
    assert said in project.fit(code=2, screening={"action": "refuse"}).stderr
    assert project.fit("--quiet", "--set=screening.action=off").stderr == ""


def test_dropping_gives_the_run_without_those_rows(project):
    plant(project, a_site, 0)
    project.fit(**DROP)
    dropped = project.results()
    project.edit("stations.csv", lambda rows: rows[~a_site(rows)])
    project.fit("--overwrite")
    assert {name for name, data in project.results().items() if data != dropped[name]} == {
        "suspects.csv"
    }


@pytest.mark.parametrize("pooling", ["daily", "pooled"])
def test_a_held_out_suspect_is_scored_and_never_fitted(project, pooling):
    sections = {"validation": {"folds": 2}, "model": {"name": "linear", "pooling": pooling}} | DROP
    biases = []
    for value in (200, 400):
        plant(project, a_reading, value)
        project.fit(mcmc={"draws": 50, "burn": 30}, **sections)
        biases.append(project.read("VALIDATION/ValidationResults.csv")["Bias"])
    changes = (biases[0] - biases[1]).round(2)
    assert sorted(changes[changes != 0]) == [200]


def test_a_comparison_says_it_once(project):
    plant(project, a_reading, 160)
    config = project.config(validation={"folds": 2})
    result = downscale("compare", config, "--models", "vna,evna", "--quiet")
    assert len(result.stderr.splitlines()) == 1
    assert list(project.read("suspects.csv")["line"]) == [102]


def test_days_are_screened_before_they_become_years(project):
    lines = plant(project, a_reading, 160)
    annual = {"season": ["07-01", "07-05"], "rank": 1, "min_complete_percent": 50}
    dataset = screened(project, annual=annual, **DROP)
    assert set(dataset.suspects["line"]) == lines
    assert dataset.monitors["value"].max() < 100


def test_zeros_under_the_logarithm_are_reported(project):
    plant(project, a_reading, 0)
    said = project.fit(model={"name": "linear", "transform": "LOG"}).stderr
    assert "1 of" in said and "line" in said and "log(value + " in said


@pytest.mark.parametrize(("factor", "other_units"), [(140, False), (1000, True)])
def test_a_reading_of_another_size_is_told_by_its_true_ratio(project, factor, other_units):
    plant(project, a_reading, lambda values: factor * values)
    (row,) = screened(project).suspects.itertuples()
    times = float(row.reason.split(" times too high")[0].replace(",", ""))
    assert times == pytest.approx(row.value / row.expected, rel=0.01)
    assert ("other units" in row.reason) == other_units


NAMED = {"stations": {"path": "stations.csv", "columns": {"site": "Site"}}}


def send_north(project, dates, degrees):
    """Gives the lines of the site's rows that were moved."""
    rows = pd.read_csv(project.folder / "stations.csv")
    moved = a_site(rows) & rows["Date"].isin(dates)
    project.edit(
        "stations.csv", lambda rows: rows.assign(Latitude=rows["Latitude"] + degrees * moved)
    )
    return list(rows.index[moved] + 2)


@pytest.mark.parametrize(
    ("dates", "degrees", "words"),
    [(DATES[2:3], 1, "111.2 km"), (DATES[4:], -1, "111.2 km"), (DATES[1:3], 20, "2,2")],
    ids=["one_row", "last_row", "off_the_grid"],
)
def test_stray_coordinates_are_suspect(project, dates, degrees, words):
    lines = send_north(project, dates, degrees)
    (line,) = project.fit("--quiet", model="vna", **NAMED).stderr.splitlines()
    assert f"line {lines[0]}" in line and words in line and "usual place of site S00007" in line
    dataset = screened(project, **NAMED, **DROP)
    assert list(dataset.suspects["line"]) == lines
    assert dataset.dropped["stations"] == {"suspect": len(lines)}
    assert not set(lines) & set(dataset.monitors["line"])


def test_a_site_that_moves_for_good_is_one_suspect_and_is_kept(project):
    lines = send_north(project, DATES[3:], 0.1)
    dataset = screened(project, **NAMED, **DROP)
    assert dataset.suspects[["line", "action"]].to_numpy().tolist() == [[lines[0], "warned"]]
    assert set(lines) <= set(dataset.monitors["line"])
