"""A model's discounts reach `suspects.csv`, however the run was put together.

A stand-in posterior discounts the readings that have certain values.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from projects import DATES, Project

import downscaler
from downscaler.fitting import tasks
from downscaler.models.base import Discount
from downscaler.models.fusion.model import FusionSettings

LOCAL, READING, INSTRUMENT, DAY = 160.25, 71.125, 0.0625, 72.375
FUSED = {
    "networks": {"sensors": {"path": "sensors.csv"}},
    "model": {"name": "fusion", "transform": "sqrt"},
    "mcmc": {"draws": 20, "burn": 5},
}


@dataclass
class Doubting:
    """A model, and then its posterior."""

    inner: object
    day: object = None

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def fit(self, day, lenders, rng):
        return Doubting(self.inner.fit(day, lenders, rng), day)

    def discounts(self):
        def those(kind, network, values, chosen):
            weight = 1 / len(self.day.values)
            rows = np.flatnonzero(chosen).tolist()
            return [Discount(kind, network, row, values[row], 45.0, weight) for row in rows]

        sensors = self.day.networks["sensors"].values
        broken = sensors % 1 == INSTRUMENT
        return [
            *those("local", None, self.day.values, self.day.values == LOCAL),
            *those("reading", "sensors", sensors, (sensors == READING) | broken),
            *those("instrument", "sensors", sensors, broken),
            *[Discount("day", "sensors", None, 480.0, 48.0, 0.01)] * bool(DAY in sensors),
        ]


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(FusionSettings, "discounts", True)
    monkeypatch.setattr(tasks, "_sampled", lambda model, fit, rng: (Doubting(model), {}))
    return Project.synthetic(tmp_path)


def plant(project, name, values):
    """`values` are by line."""
    lines = pd.Series({line - 2: value for line, value in values.items()})
    project.edit(name, lambda rows: rows.assign(Value=lines.combine_first(rows["Value"])))


@pytest.fixture
def spoilt(project):
    plant(project, "stations.csv", {102: LOCAL})
    plant(project, "sensors.csv", {150: READING, 560: READING, 561: DAY})
    project.edit(
        "sensors.csv",
        lambda rows: rows.assign(
            Value=rows["Value"].mask(rows["Site"] == "S00001b", rows["Value"] // 1 + INSTRUMENT)
        ),
    )
    return project


def check_rows(project, days=5):
    table = project.read("suspects.csv")
    day, local, instrument, reading = table.itertuples()
    assert list(table["action"]) == ["down_weighted", "kept_local", *["down_weighted"] * 2]
    assert (day.date, day.value, day.expected) == (DATES[4], 480, 48) and np.isnan(day.line)
    assert day.file.endswith("sensors.csv") and "networks.sensors" in day.reason
    assert "weight of 0.01" in day.reason
    assert f"on {days} days" in instrument.reason
    assert (local.value, reading.value, reading.expected) == (LOCAL, READING, 45)
    for row in (local, instrument, reading):
        given = pd.read_csv(row.file).iloc[int(row.line) - 2]
        listed = [row.date, row.latitude, row.longitude, row.value]
        assert list(given[["Date", "Latitude", "Longitude", "Value"]]) == listed
    return table


def test_each_discount_is_listed_once_wherever_suspects_are(spoilt):
    (line,) = spoilt.fit("--quiet", output={"report": True}, **FUSED).stderr.splitlines()
    reason = check_rows(spoilt)["reason"][1]
    assert "far above its neighbours" in reason and "kept at its site" in reason
    assert "2 suspects" in line and "sensors.csv, 2020-07-05: networks.sensors: the ref" in line
    assert "less weight to 2 single" in line
    counts = spoilt.record["suspects"]
    assert (counts["count"], counts["kept_local"], counts["down_weighted"]) == (4, 1, 3)
    assert "contradicts the whole day" in (spoilt.out / "report.html").read_text()
    result = downscaler.open(spoilt.out)
    assert len(result.table("suspects")) == 4 and "suspects:  4" in repr(result)


def test_a_few_readings_raise_no_alarm_and_no_refusal(project):
    plant(project, "sensors.csv", {150: READING})
    said = project.fit("--quiet", screening={"action": "refuse"}, **FUSED).stderr
    assert "as is usual" in said and "suspect " not in said


def test_folds_list_a_reading_once_even_with_screening_off(spoilt):
    spoilt.fit(validation={"folds": 3}, screening={"action": "off"}, **FUSED)
    assert "neighbours" not in check_rows(spoilt)["reason"][1]


@pytest.mark.parametrize("hold", [False, True])
def test_a_resumed_run_and_a_prediction_list_what_a_whole_run_does(spoilt, hold):
    spoilt.fit(**FUSED)
    whole = (spoilt.out / "suspects.csv").read_bytes()
    run = {"workers": 1, "hold_pooled": hold}
    spoilt.fit("--overwrite", run=run | {"dates": DATES[:2]}, **FUSED)
    spoilt.fit(run=run, **FUSED)
    assert spoilt.record["days"]["kept"] == 2
    assert (spoilt.out / "suspects.csv").read_bytes() == whole
    again = spoilt.folder / "again"
    downscaler.predict({"fit": spoilt.out, "output": {"directory": again}, "run": {"workers": 1}})
    assert (again / "suspects.csv").read_bytes() == whole


def test_lines_follow_the_input_while_the_days_are_kept(spoilt):
    spoilt.fit(**FUSED)
    before = check_rows(spoilt)["line"]
    for name in ("stations.csv", "sensors.csv"):
        spoilt.edit(name, lambda rows: rows.sort_values("Date", ascending=False, kind="stable"))
    spoilt.fit(**FUSED)
    assert spoilt.record["days"]["fitted"] == 0
    assert (check_rows(spoilt)["line"] != before).all()


def test_a_day_that_has_left_the_input_keeps_its_rows_without_lines(spoilt):
    keys = FUSED | {"run": {"workers": 1, "hold_pooled": True}}
    spoilt.fit(**keys)
    for name in ("stations.csv", "sensors.csv", "grid.csv"):
        spoilt.edit(name, lambda rows: rows[rows["Date"] > DATES[1]])
    spoilt.fit(**keys)
    table = spoilt.read("suspects.csv")
    assert len(table) == 4 and table["line"].isna().all() and table["file"].notna().all()


def test_values_are_in_the_units_of_the_input(project, monkeypatch):
    def first(self):
        return [Discount("local", None, 0, self.day.values[0], 0.045, 0.1)]

    monkeypatch.setattr(Doubting, "discounts", first)
    stations = {"path": "stations.csv", "units": "ppb"}
    project.fit(stations=stations, output={"units": "ppm"}, **FUSED)
    row = project.read("suspects.csv").iloc[0]
    assert (row["line"], row["value"], row["expected"]) == (2, 35.96, 45)


def test_days_stored_without_discounts_are_still_read(spoilt, monkeypatch):
    monkeypatch.setattr(FusionSettings, "discounts", False)
    spoilt.fit(**FUSED)
    monkeypatch.setattr(FusionSettings, "discounts", True)
    spoilt.fit(**FUSED)
    assert list(spoilt.read("suspects.csv")["action"]) == ["warned"]
