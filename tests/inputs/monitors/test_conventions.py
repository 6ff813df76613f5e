"""What a stamp means: its clock, and the end of its period that it gives."""

import logging

import pandas as pd
import pytest
from hourly_readings import DAYS, HOURS, assert_days, at, read
from pydantic import ValidationError

from downscaler.errors import InputError
from downscaler.inputs.monitors.source import StationSource


def table(rows=HOURS, **columns):
    return pd.DataFrame({"lat": rows["lat"], "lon": rows["lon"], "pm25": rows["value"]} | columns)


def openaq(rows, hours):
    stamps = at(rows, 0, hours).dt.strftime("%Y-%m-%dT%H:%M:%S+00:00")
    return table(rows, location_id=rows["number"], sensors_id=hours, datetime=stamps)


def airnow(**columns):
    utc = at(HOURS, 0)
    stamps = {"ValidDate": utc.dt.strftime("%m/%d/%y"), "ValidTime": utc.dt.strftime("%H:%M")}
    units = {"PM25_Unit": "UG/M3", "OZONE": "", "OZONE_Unit": "PPB"}
    return table(AQSID=HOURS["number"], **stamps, **units | columns)


def numbered(day, hour):
    return HOURS["day"].dt.strftime(day) + (HOURS["start"].dt.hour + 1).map(hour.format)


EEA = table(Samplingpoint="RO/1", Start=at(HOURS, 1), End=at(HOURS, 1, 1))
SENSORS = table(sensor_id=1, sensor_type="SDS011", location=1, timestamp=at(HOURS, 0, 0.2))
LAYOUTS = {
    "openaq": (openaq(HOURS, 1), {}, "end of their period (as OpenAQ"),
    "airnow": (airnow(), {}, "in UTC (as AirNow"),
    "airnow with local times added": (
        airnow(mine=at(HOURS)),
        {"columns": {"date": "mine"}},
        "assumed",
    ),
    "eea": (EEA, {}, "in UTC+01:00 (as the EEA"),
    "eea by its ends": (EEA, {"columns": {"date": "End"}}, "end of their period (as the header"),
    "eea made local": (
        EEA.assign(Start=at(HOURS), End=at(HOURS, later=1)),
        {"clock": "local"},
        "local standard time (by stations.clock)",
    ),
    "sensor.community": (SENSORS, {}, "in UTC (as Sensor.Community"),
    "zone in a header": (table(**{"Date (GMT-05:00)": at(HOURS, -5)}), {}, "in UTC-05:00 (as the"),
    "a fixed zone": (table(date=at(HOURS, 5.5)), {"clock": "UTC+5:30"}, "UTC+05:30 (by stations"),
    "a zone in hours": (table(date=at(HOURS, -3.5)), {"clock": -3.5}, "UTC-03:30 (by stations"),
    "ends by key": (table(date=at(HOURS, later=1)), {"stamp": "end"}, "(by stations.stamp)"),
    "quarters that end": (
        pd.concat([table(date=at(HOURS, later=quarter / 4)) for quarter in (1, 2, 3, 4)]),
        {"stamp": "end"},
        "mark the end",
    ),
    "ten digits": (table(date=numbered("%Y%m%d", "{:02}")), {}, "run to 24"),
    "a pattern to 24": (
        table(date=numbered("%d.%m.%Y ", "{:02}h00")),
        {"date_format": "%d.%m.%Y %Hh%M"},
        "run to 24",
    ),
    "24:00": (table(date=numbered("%Y-%m-%d ", "{:02}:00")), {}, "run to 24"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_hour_falls_on_its_own_day_and_the_log_says_how(write, caplog, name):
    rows, keys, words = LAYOUTS[name]
    caplog.set_level(logging.INFO)
    assert_days(stations := read(write(rows.to_csv(index=False)), **keys))
    assert words in stations.clock
    assert f"stations: {stations.clock}" in caplog.text


@pytest.mark.parametrize(
    ("key", "section"),
    [("stations", "stations"), ("validation", "stations"), ("networks.cheap", "networks.cheap")],
)
def test_an_assumed_clock_draws_a_warning_with_its_keys(write, caplog, key, section):
    path = write(table(date=at(HOURS)).to_csv(index=False))
    read(path, key, clock="local")
    assert not caplog.text
    read(path, key)
    assert f"{key}: hours become days" in caplog.text
    assert f"local standard time (assumed: if not, set {section}.clock)" in caplog.text
    assert f"start of their period (assumed: if not, set {section}.stamp)" in caplog.text


def test_a_title_gives_the_clock_of_the_data_and_not_of_the_download(write):
    rows = table(date=at(HOURS, 0, 1)).to_csv(index=False)
    assert_days(read(write("Times are in UTC; hour ending\n" + rows)))
    rows = table(date=at(HOURS)).to_csv(index=False)
    assert_days(read(write("Made 2022-04-01 09:00 UTC\nPeriod end 2022-03-03\n" + rows)))


def test_days_that_are_stamped_at_their_end(write):
    assert_days(read(write(openaq(DAYS, 24).to_csv(index=False))))
    rows = table(DAYS, date=at(DAYS, later=24))
    assert_days(read(write(rows.to_csv(index=False)), stamp="end"))


def test_daily_values_keep_their_dates_beside_hours_that_end(write):
    rows = table(DAYS, date=DAYS["day"].dt.strftime("%Y-%m-%d 00:00:00")).to_csv(index=False)
    assert_days(stations := read(write(rows), "validation", stamp="end"))
    assert stations.clock is None
    assert_days(read(write("All Data GMT hour ending\n" + rows)))


def test_openaqs_daily_sensors_are_told_from_its_hourly_ones(write):
    rows = pd.concat([openaq(HOURS[HOURS["number"] > 1], 1), openaq(DAYS[DAYS["number"] == 1], 24)])
    assert_days(read(write(rows.to_csv(index=False))))


def test_airnows_pollutants_have_their_own_columns_and_units(write):
    path = write(airnow(OZONE=41).to_csv(index=False))
    with pytest.raises(InputError, match=r"OZONE and pm25. Set stations.columns.value"):
        read(path)
    assert_days(stations := read(path, columns={"value": "pm25"}))
    assert stations.units == "ug/m3"


@pytest.mark.parametrize("clock", ["Europe/Paris", "utc+15", 60, True])
def test_a_clock_that_is_no_fixed_zone_is_refused(clock):
    with pytest.raises(ValidationError, match="a fixed zone such as"):
        StationSource(path="hours.csv", clock=clock)
