"""Hourly files, beside EPA's rules worked one window at a time."""

import math

import numpy as np
import pandas as pd
import pytest

from downscaler.errors import InputError
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import read_stations

SITES = {"0001": (33.7, -84.4, -5), "0002": (31.8, -106.4, -7), "0003": (41.0, -87.9, -6)}
HOURS = pd.date_range("2021-07-13", periods=24 * 12, freq="h")


def read(path, **keys):
    stations = read_stations(StationSource(path=path, **keys))
    assert len(stations.table) + stations.dropped.total() == stations.rows_read
    return stations


def daily_values(stations):
    rows = stations.table
    return {(r.latitude, str(r.date.date())): r.value for r in rows.itertuples()}


@pytest.fixture(scope="module")
def hours():
    """In local standard time, with gaps of every length, and some days above the standard."""
    rng, parts = np.random.default_rng(0), []
    for site, (latitude, longitude, zone) in SITES.items():
        values = (np.repeat(rng.uniform(20, 130, 12), 24) * rng.uniform(0.6, 1, len(HOURS))).round()
        kept = np.ones(len(HOURS), bool)
        for start in rng.integers(0, len(HOURS), 16):
            kept[start : start + rng.integers(1, 9)] = False
        columns = {"site": site, "lat": latitude, "lon": longitude, "zone": zone}
        parts.append(pd.DataFrame(columns | {"local": HOURS, "value": values})[kept])
    return pd.concat(parts, ignore_index=True)


def by_the_rules(hours, ozone):
    expected = {}
    for latitude, rows in hours.groupby("lat"):
        series = rows.set_index("local")["value"]
        for day in series.index.normalize().unique():

            def within(first, count, day=day, series=series):
                return series[
                    day + pd.Timedelta(hours=first) : day + pd.Timedelta(hours=first + count - 1)
                ]

            if not ozone:
                if len(day_hours := within(0, 24)) >= 18:
                    expected[latitude, str(day.date())] = (
                        10 * int(day_hours.sum()) // len(day_hours)
                    ) / 10
                continue
            means = []
            for window in (within(first, 8) for first in range(7, 24)):
                if len(window) >= 6:
                    means.append(math.floor(window.mean()))
                elif window.sum() / 8 >= 71:
                    means.append(math.floor(window.sum() / 8))
            if len(means) >= 13 or max(means, default=0) > 70:
                expected[latitude, str(day.date())] = max(means)
    assert 15 < len(expected) < 36
    return expected


def as_aqs(hours, ozone=True):
    return pd.DataFrame(
        {
            "State Code": "01",
            "County Code": "073",
            "Site Num": hours["site"],
            "Parameter Code": 44201 if ozone else 88101,
            "POC": 1,
            "Latitude": hours["lat"],
            "Longitude": hours["lon"],
            "Date Local": hours["local"].dt.strftime("%Y-%m-%d"),
            "Time Local": hours["local"].dt.strftime("%H:%M"),
            "Sample Measurement": hours["value"] / (1000 if ozone else 1),
            "Units of Measure": "Parts per million" if ozone else "Micrograms/cubic meter (LC)",
            "Qualifier": "",
        }
    )


@pytest.mark.parametrize("keys", [{}, {"columns": {"value": "Sample Measurement"}}])
@pytest.mark.parametrize("ozone", [True, False])
def test_airdatas_hourly_file_in_any_order(write, any_block_size, hours, ozone, keys):
    rows = as_aqs(hours, ozone).sample(frac=1, random_state=0)
    stations = read(write(rows.to_csv(index=False)), **keys)
    scale = 1000 if ozone else 1
    days = {key: scale * value for key, value in daily_values(stations).items()}
    assert days == pytest.approx(by_the_rules(hours, ozone))
    assert (stations.units, set(stations.table["site"])) == (
        "ppm" if ozone else "ug/m3",
        {f"01073{site}" for site in SITES},
    )


def test_instruments_are_reduced_apart_and_events_can_be_left_out(write, hours):
    first = as_aqs(hours, ozone=False)
    second = first.assign(POC=2, Qualifier="RT", **{"Sample Measurement": hours["value"] + 10})
    path, expected = (
        write(pd.concat([second, first]).to_csv(index=False)),
        by_the_rules(hours, False),
    )
    assert daily_values(read(path)) == pytest.approx(
        {key: value + 5 for key, value in expected.items()}
    )
    assert daily_values(read(path, events="exclude")) == pytest.approx(expected)
    assert daily_values(read(path, poc="lowest")) == pytest.approx(expected)


def test_an_impossible_hour_is_left_out_and_a_negative_one_is_not(write, hours):
    spoilt = hours.assign(
        value=hours["value"].mask(hours.index == 12, 999).mask(hours.index == 13, -2)
    )
    stations = read(write(as_aqs(spoilt).to_csv(index=False)))
    days = {key: 1000 * value for key, value in daily_values(stations).items()}
    assert days == pytest.approx(by_the_rules(spoilt.drop(12), True))
    assert stations.dropped["impossible_value"] == 1


def utc(rows):
    return rows["local"] - pd.to_timedelta(rows["zone"], "h")


def summer_time(rows):
    return (rows["local"] + pd.Timedelta(hours=1)).dt.strftime("%Y-%m-%dT%H:%M") + (
        rows["zone"] + 1
    ).map("{:03d}:00".format)


STAMPS = {
    "local": lambda rows: {"date": rows["local"]},
    "excel": lambda rows: {"date": rows["local"].dt.strftime("%m/%d/%Y %I:%M %p")},
    "zulu": lambda rows: {"date": utc(rows).dt.strftime("%Y-%m-%dT%H:%M:%SZ")},
    "summer": lambda rows: {"datetime": summer_time(rows)},
    "unix": lambda rows: {"time_stamp": utc(rows).to_numpy("M8[s]").astype(int)},
    "hour": lambda rows: {"date": rows["local"].dt.date, "Hour": rows["local"].dt.hour},
    "ending": lambda rows: {"date": rows["local"].dt.date, "hour": rows["local"].dt.hour + 1},
    "gmt": lambda rows: {"date": utc(rows).dt.date, "Time GMT": utc(rows).dt.strftime("%H%M")},
}


@pytest.mark.parametrize("name", STAMPS)
def test_a_plain_hourly_table_is_put_in_legal_standard_time(write, hours, name):
    rows = hours[["lat", "lon"]].assign(**STAMPS[name](hours), ozone_ppb=hours["value"])
    assert daily_values(read(write(rows.to_csv(index=False)))) == pytest.approx(
        by_the_rules(hours, True)
    )


def test_an_unnamed_pollutant_needs_the_rule(write, hours):
    path = write(hours[["lat", "lon", "value"]].assign(date=utc(hours)).to_csv(index=False))
    with pytest.raises(InputError, match=r"Set stations.daily"):
        read(path)
    days = daily_values(read(path, daily="mean_24_hour", clock="utc"))
    assert days == pytest.approx(by_the_rules(hours, False), abs=0.1)
    assert any(round(value, 1) != value for value in days.values())  # only PM2.5 is cut


def ozone_day(values, flagged=()):
    """One site's hours from midnight, in AirData's layout."""
    local = pd.date_range("2021-07-13", periods=len(values), freq="h")
    rows = pd.DataFrame(
        {"site": "0001", "lat": 33.7, "lon": -84.4, "local": local, "value": values}
    )
    flags = ["IT, RT" if hour in flagged else "" for hour in range(len(values))]
    return as_aqs(rows).assign(Qualifier=flags).dropna().to_csv(index=False)


def test_ozone_windows_are_counted_before_events_are_removed(write):
    values = np.r_[np.full(12, 30.0), np.full(6, 95.0), np.full(13, 44.0)]
    stations = read(write(ozone_day(values, range(12, 18))), events="exclude")
    assert list(stations.table["value"]) == [0.044]
    assert stations.dropped["events_excluded"] == 6

    # These hours leave the same windows, but were never measured.
    values[12:18] = np.nan
    with pytest.raises(InputError, match="no site has enough hours"):
        read(write(ozone_day(values)), events="exclude")


def test_a_day_that_is_all_event_has_no_value(write):
    stations = read(write(ozone_day(np.full(55, 50.0), range(24))), events="exclude")
    assert list(daily_values(stations)) == [(33.7, "2021-07-14")]


@pytest.mark.parametrize(("last", "mean"), [(11.3, 9.0), (11.4, 9.1), (8.9, 8.9)])
def test_a_pm25_day_is_cut_to_a_tenth(write, last, mean):
    rows = pd.DataFrame({"date": HOURS[:24], "lat": 33.7, "lon": -84.4})
    rows["PM2.5 (ug/m3)"] = [9.0] * 23 + [last]
    assert list(read(write(rows.to_csv(index=False))).table["value"]) == [mean]
