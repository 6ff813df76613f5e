import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from downscaler.errors import InputError
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import read_stations

SAMPLES = Path(__file__).parents[3] / "sample_data"
OZONE = SAMPLES / "cmaqml/daily_44201_20160715.zip"
PM25 = SAMPLES / "cmaqml/daily_88101_20160115.zip"

AQS = (
    "State Code,County Code,Site Num,Parameter Code,POC,Latitude,Longitude,Sample Duration,"
    "Pollutant Standard,Date Local,Units of Measure,Event Type,Observation Percent,"
    "Arithmetic Mean,1st Max Value\n"
)
AIRDATA = (
    "Date,AQS_SITE_ID,POC,Daily Mean PM2.5 Concentration,UNITS,AQS_PARAMETER_CODE,"
    "SITE_LATITUDE,SITE_LONGITUDE\n"
    "01/02/2011,01-073-0023,1,7.5,ug/m3 LC,88101,33.5,-86.8\n"
    "01/02/2011,01-073-0023,3,9.5,ug/m3 LC,88502,33.5,-86.8\n"
    "01/03/2011,01-073-0023,3,-1.5,ug/m3 LC,88502,33.5,-86.8\n"
    "01/04/2011,01-073-0023,3,-999,ug/m3 LC,88502,33.5,-86.8\n"
    "01/02/2011,01-073-0024,1,8,ug/m3 LC,88101,.,.\n"
)
AIRNOW = "".join(
    f"07/04/16|010730023|N, B|{what}|8|Agency|40|0|33.5|-86.8|840010730023\n"
    for what in ("OZONE-1HR|PPB|60", "OZONE-8HR|PPB|50", "PM2.5-24hr|UG/M3|9.5")
)


def read(path, key="stations", **keys):
    stations = read_stations(StationSource(path=path, **keys), key)
    assert len(stations.table) + stations.dropped.total() == stations.rows_read
    return stations


def aqs(value, poc=1, duration="24 HOUR", year=2012, event="None", percent=100, code=88101):
    return (
        f"1,73,23,{code},{poc},33.5,-86.8,{duration},PM25 24-hour {year},2016-01-15,"
        f"Micrograms/cubic meter (LC),{event},{percent},{value},99\n"
    )


REPEATS = AQS + "".join(
    [
        aqs(1, year=2006),
        aqs(10, poc=10, duration="24-HR BLK AVG", event="Included", percent=50),
        aqs(8, poc=10, duration="24-HR BLK AVG", event="Excluded"),
        aqs(11, poc=10, duration="1 HOUR"),
        aqs(4),
        aqs(4),
        aqs(30, poc=2, code=88502),
    ]
)


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, [7]),
        ({"poc": "all"}, [10, 4]),
        ({"poc": "lowest"}, [4]),
        ({"events": "exclude"}, [6]),
        ({"standard": "PM25 24-hour 2006"}, [1]),
        ({"durations": "1 hour"}, [11]),
        ({"parameters": [88502, 88101]}, [30]),
        ({"min_complete_percent": 75}, [4]),
        ({"format": "aqs_daily", "columns": {"value": "1st Max Value"}}, [99]),
    ],
)
def test_each_rule_for_repeated_rows(write, any_block_size, keys, values):
    assert read(write(REPEATS), **keys).table["value"].tolist() == values


def test_every_lost_row_has_its_reason(write):
    reasons = "events_excluded other_duration other_parameter other_standard repeated_value"
    assert read(write(REPEATS)).dropped == dict.fromkeys([*reasons.split(), "averaged_poc"], 1)


def test_the_ozone_zip_is_the_sample_that_was_converted_from_it():
    stations = read(OZONE, poc="all", min_complete_percent=0)
    expected = pd.read_csv(SAMPLES / "ozone_2016-07-15/stations.csv", dtype={"Site": str})
    assert (stations.units, stations.pollutant) == ("ppm", "ozone")
    assert stations.table["site"].tolist() == expected["Site"].tolist()
    np.testing.assert_allclose(1000 * stations.table["value"], expected["Ozone"])


def test_the_pm25_zip_gives_each_sites_mean_of_its_daily_rows():
    rows = pd.read_csv(PM25)
    daily = (rows["Sample Duration"] != "1 HOUR") & (rows["Event Type"] != "Excluded")
    rows = rows[daily & (rows["Arithmetic Mean"] >= 0)]
    sites = rows.groupby(["State Code", "County Code", "Site Num"], sort=False)
    stations = read(PM25)
    assert (stations.units, stations.pollutant) == ("ug/m3", "pm25")
    np.testing.assert_allclose(stations.table["value"], sites["Arithmetic Mean"].mean())


@pytest.mark.parametrize("saver", ["write.csv", "write.table", "excel", "german_excel"])
def test_a_resaved_copy_reads_the_same(write, saver):
    rows, text = pd.read_csv(OZONE).head(40), io.StringIO()
    if saver.startswith("write"):
        rows.columns = [re.sub(r"^(?=\d)", "X", name).replace(" ", ".") for name in rows]
        rows.index = rows.index.astype(str)
        label = "" if saver == "write.csv" else False
        rows.to_csv(text, quoting=2, na_rep="NA", index_label=label)
    elif saver == "excel":
        rows.assign(**{"Date Local": "7/15/16 0:00"}).to_csv(text, index=False)
    else:
        rows.assign(**{"Date Local": "15.07.2016"}).to_csv(text, index=False, sep=";", decimal=",")
    columns = ["site", "date", "latitude", "longitude", "value"]
    pd.testing.assert_frame_equal(
        read(write(text.getvalue()), poc="all", min_complete_percent=0).table[columns],
        read(OZONE, poc="all", min_complete_percent=0).table[columns].head(40),
    )


def test_old_airdata(write):
    stations = read(write(AIRDATA))
    assert stations.table[["site", "value"]].to_numpy().tolist() == [["010730023", 7.5]]
    assert stations.table["date"].astype(str).tolist() == ["2011-01-02"]
    assert stations.dropped == {"other_parameter": 1, "negative_value": 2, "missing_coordinates": 1}


def test_small_negatives_can_be_kept_but_never_codes_for_missing(write):
    assert read(write(AIRDATA), keep_negative=True).table["value"].tolist() == [7.5, -1.5]


@pytest.mark.parametrize(
    ("parameter", "value", "units", "pollutant"),
    [("OZONE-8HR", 50, "ppb", "ozone"), ("pm2.5-24hr", 9.5, "ug/m3", "pm25")],
)
def test_airnow(write, parameter, value, units, pollutant):
    stations = read(write(AIRNOW), parameters=parameter)
    row = stations.table.iloc[0]
    assert (str(row["date"].date()), row["site"], row["value"]) == (
        "2016-07-04",
        "010730023",
        value,
    )
    assert (stations.units, stations.pollutant) == (units, pollutant)


def test_epa_downscaler(write):
    rows = "".join(f"10270001,{poc},2005-05-22,33,-86,{50 + poc}\n" for poc in (1, 2))
    stations = read(write("Site,POC,Date,Lat,Lon,Conc\n" + rows))
    assert stations.table[["site", "value"]].to_numpy().tolist() == [["010270001", 51.5]]


def test_a_validation_file_need_not_share_the_stations_layout(write):
    path = write("date,lat,lon,Ozone (ppb)\n2016-07-15,33,-86,50\n")
    stations = read(path, "validation", format="airdata", poc="lowest")
    assert (stations.units, stations.pollutant, len(stations.table)) == ("ppb", "ozone", 1)


@pytest.mark.parametrize(
    ("content", "keys", "problem"),
    [
        (AIRNOW, {}, "OZONE-1HR, OZONE-8HR, PM2.5-24hr. Set stations.parameters"),
        (AIRNOW, {"parameters": "OZONE-8HR", "keep_negative": True}, "is for PM2.5"),
        (AIRDATA, {"parameters": 44201}, "holds the parameters 88101, 88502"),
        (AIRDATA, {"format": "aqs_daily"}, "not in the aqs_daily layout"),
        (AIRDATA.replace("01/0", "1/"), {}, "more than one order"),
        (AIRDATA.replace("ug/m3 LC", "ppm", 1), {}, "mixes ppm and ug/m3"),
        (AQS + aqs(1, code=42602), {}, "no usual daily value"),
        (AQS + aqs(1, duration="1 HOUR"), {}, r"every row is dropped \(1 other_duration\)"),
        ("date,lat,lon,o3\n2016-07-15,33,-86,50\n", {"poc": "all"}, "rule for a known layout"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_in_doubt_is_refused(write, content, keys, problem):
    with pytest.raises(InputError, match=problem):
        read(write(content), **keys)


@pytest.mark.parametrize(
    ("name", "units"),
    [("ozone_az_2022_first_rows", "ppm"), ("ozone_nc_2018", "ppm"), ("pm25_va_2023", "ug/m3")],
)
def test_real_airdata_gives_a_value_for_each_site_and_day(real_data, name, units):
    path = real_data / f"airdata/{name}.csv"
    stations, rows = read(path), pd.read_csv(path, dtype={"Site ID": str})
    rows = rows[rows.iloc[:, 4] >= 0]
    expected = set(zip(rows["Site ID"], pd.to_datetime(rows["Date"]), strict=True))
    assert stations.units == units
    assert sorted(zip(stations.table["site"], stations.table["date"], strict=True)) == sorted(
        expected
    )


def test_an_ozone_day_that_lacks_windows_counts_only_above_the_standard():
    rows, stations = pd.read_csv(OZONE), read(OZONE, poc="all")
    valid = (rows["Observation Count"] >= 13) | (rows["1st Max Value"] > 0.070)
    assert list(stations.table["line"]) == list(rows.index[valid] + 2)
    assert stations.dropped["incomplete_day"] == (~valid).sum() > 0
    assert (rows["Observation Count"][valid] < 13).any()


def test_excluding_events_takes_the_summary_without_any(write):
    kinds = {"Events Included": 30, "Concurred Events Excluded": 20, "Events Excluded": 10}
    path = write(AQS + "".join(aqs(value, event=kind) for kind, value in kinds.items()))
    assert read(path).table["value"].tolist() == [30]
    assert read(path, events="exclude").table["value"].tolist() == [10]


@pytest.mark.parametrize(("percent", "kept"), [(74.4, [4]), (74.5, [4, 6])])
def test_completeness_is_rounded_before_it_is_compared(write, percent, kept):
    path = write(AQS + aqs(4) + aqs(6, poc=2, percent=percent))
    assert read(path, min_complete_percent=75, poc="all").table["value"].tolist() == kept


def test_events_cannot_be_excluded_from_a_file_that_marks_none(write, caplog):
    read(write(REPEATS), events="exclude")
    read(write(AIRDATA), events="include")
    assert not caplog.text
    read(write(AIRDATA), events="exclude")
    assert re.search("stations.events .* no column that marks events.*aqs_daily", caplog.text)
