"""The plain faults of a further network, and what a run does about them."""

import numpy as np
import pandas as pd
import pytest
from projects import DATES, Project, downscale

import downscaler
from downscaler.dataset.screening.networks import screen_network
from downscaler.pipeline.preparation import prepare

NETWORK = {"networks": {"sensors": {"path": "sensors.csv"}}}
FUSED = NETWORK | {"model": {"name": "fusion", "transform": "sqrt"}}


@pytest.fixture
def project(tmp_path):
    return Project.synthetic(tmp_path)


def prepared(project, **sections):
    scratch = project.folder / f"scratch{len(list(project.folder.glob('scratch*')))}"
    scratch.mkdir()
    return prepare(downscaler.load_config(project.config(**FUSED | sections)), scratch).dataset


def held_at_first(rows):
    return rows.assign(Value=rows.groupby("Site")["Value"].transform("first"))


def zero_on(*dates):
    return lambda rows: rows.assign(Value=rows["Value"].mask(rows["Date"].isin(dates), 0))


def particles(sites=60, days=40, level=10, decimals=1):
    rng = np.random.default_rng(0)
    site, day = np.tile(np.arange(sites), days), np.repeat(np.arange(days), sites)
    logs = rng.normal(0, 0.4, days)[day] + rng.normal(0, 0.3, sites)[site]
    values = level * np.exp(logs + rng.normal(0, 0.15, len(day)))
    return pd.DataFrame(
        {
            "number": site,
            "day": day,
            "date": pd.Timestamp("2020-08-01") + pd.to_timedelta(day, "D"),
            "latitude": 38 + site // 8 / 10,
            "longitude": -122 + site % 8 / 10,
            "value": values.round(decimals),
            "file": "sensors.csv",
            "line": 2 + np.arange(len(day)),
        }
    )


def planted(where, value):
    rows = particles()
    spoilt = rows.eval(where)
    rows["value"] = rows["value"].mask(spoilt, value)
    return screen_network(rows, "pm25", "ug/m3"), spoilt.to_numpy()


@pytest.mark.parametrize(
    ("where", "value", "words"),
    [
        ("number == 7 and 5 <= day < 15", 12.34, "stuck at one value, for 10 reports in a row"),
        ("number == 7 and day >= 10", 0, "stuck at one value, for 30 reports"),
        ("number == 7 and day == 3", 999, "a code"),
        ("number == 7 and day > 3", 9999, "a code for a missing value, for 36 reports"),
        ("number == 7 and day > 20", lambda v: v / 1000, "1,000 times too low"),
        ("number == 7", lambda v: v * 1000 + 0.5, "1,000 times too high"),
        ("day == 9", 0, "are the same: 60 readings"),
        ("day == 9 and number > 2", 0, "are the same: 57 readings"),
        ("day >= 9", 0, "are the same: 1,860 readings, to 2020-09-09"),
        ("day >= 0", 999, "are the same: 2,400 readings"),
        ("9 <= day < 12", lambda v: v / 1000, "the whole day is about 1,000 times too low"),
        ("day == 9", lambda v: v * 1000, "the whole day is about 1,000 times too high"),
        ("day >= 30", lambda v: np.tile(v[1800:1860], 40), "instruments are stuck"),
    ],
)
def test_a_fault_is_one_row_and_takes_only_its_own_readings(where, value, words):
    suspects, spoilt = planted(where, value)
    assert (suspects.rows == spoilt).all()
    (reason,) = suspects.findings["reason"]
    assert words in reason


@pytest.mark.parametrize(
    ("where", "value"),
    [
        ("number == 7 and 5 <= day < 12", 0.0),
        ("number == 7 and day == 5", 800),
        ("number < 20 and 5 <= day < 9", lambda v: v * 90),
        ("number < 20 and day == 5", lambda v: np.where(v.index == 307, 999, v * 90)),
        ("day == 5", lambda v: v * 30),
    ],
)
def test_clean_air_smoke_and_a_lone_reading_are_left_to_the_model(where, value):
    assert not planted(where, value)[0].rows.any()


@pytest.mark.parametrize(("level", "sites"), [(0.7, 60), (3, 300), (10, 300), (3, 4), (10, 1)])
def test_whole_numbers_may_repeat(level, sites):
    assert not screen_network(particles(sites, 200, level, 0), "pm25", "ug/m3").rows.any()


def test_a_sound_network_is_kept_whole(project):
    dataset = prepared(project)
    assert dataset.suspects.empty and len(dataset.networks["sensors"]) == 570


@pytest.mark.parametrize("action", ["warn", "drop"])
def test_an_outage_is_dropped_and_counted(project, action):
    project.edit("sensors.csv", zero_on(DATES[4]))
    count = (pd.read_csv(project.folder / "sensors.csv")["Date"] == DATES[4]).sum()
    dataset = prepared(project, screening={"action": action})
    (row,) = dataset.suspects.itertuples()
    assert (str(row.date.date()), row.value, row.action) == (DATES[4], 0, "dropped")
    assert row.reason.startswith("networks.sensors: ")
    assert dataset.dropped["networks.sensors"] == {"suspect": count}
    assert len(dataset.networks["sensors"]) == 570 - count


def test_refuse_stops_and_off_does_not_look(project):
    project.edit("sensors.csv", zero_on(DATES[4]))
    said = project.fit(code=2, screening={"action": "refuse"}, **FUSED).stderr
    assert "sensors.csv, 2020-07-05: networks.sensors" in said
    dataset = prepared(project, screening={"action": "off"})
    assert dataset.suspects.empty and len(dataset.networks["sensors"]) == 570


def test_a_run_goes_on_without_a_stuck_network(project):
    project.edit("sensors.csv", held_at_first)
    dataset = prepared(project)
    assert dataset.domain.networks == ("sensors",) and dataset.networks["sensors"].empty
    downscale("check", project.config(**FUSED))
    line = project.fit("--quiet", **FUSED).stderr.splitlines()[-1]
    assert "instruments are stuck" in line and "goes on without this network" in line
    assert (project.read("suspects.csv")["action"] == "dropped").sum() == 1
    assert project.record["rows_dropped"]["networks.sensors"] == {"suspect": 570}


def test_no_day_in_common_is_refused_only_if_screening_is_not_the_cause(project):
    project.edit("stations.csv", lambda rows: rows[rows["Date"] == DATES[0]])
    project.edit("sensors.csv", zero_on(DATES[0]))
    dataset = prepared(project)
    assert dataset.networks["sensors"].empty
    assert dataset.dropped["networks.sensors"].total() == 570
    project.edit("sensors.csv", lambda rows: rows[rows["Date"] != DATES[0]])
    assert "networks.sensors has no day in common" in project.fit(code=2, **FUSED).stderr
    assert len(prepared(project, run={"hold_pooled": True}).networks["sensors"])
