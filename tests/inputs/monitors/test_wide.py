"""Hours across a row, two header lines, and units in headers."""

import pytest
from hourly_readings import DAYS, HOURS, SITES, assert_days, at, read

from downscaler.errors import InputError

HOUR_NAMES = {
    "naps": [f"H{hour:02}//H{hour:02}" for hour in range(1, 25)],
    "clock": [f"{hour:02}:00" for hour in range(1, 25)],
    "to midnight": [f"{hour % 24:02}:00" for hour in range(1, 25)],
    "from zero": [f"hr_{hour}" for hour in range(24)],
    "numbers": list(range(24)),
}


def across(names, *keys):
    rows = HOURS.assign(hour=HOURS["start"].dt.hour)
    wide = rows.pivot(index=[*keys, "day"], columns="hour", values="value")
    return wide.set_axis(names, axis=1).reset_index()


@pytest.mark.parametrize("names", HOUR_NAMES)
def test_a_column_for_each_hour(write, any_block_size, names):
    rows = across(HOUR_NAMES[names], "lat", "lon").rename(columns={"day": "Date//Date"})
    rows.iloc[0, 5:12] = -999
    title = "Pollutant // Polluant:,PM2.5\nUnits // Unités,µg/m3\n\n"
    assert_days(
        stations := read(write(title + rows.to_csv(index=False))),
        DAYS[lambda d: (d["number"] != 2) | (d["day"] > "2022-03-01")],
    )
    assert (stations.units, stations.pollutant) == ("ug/m3", "pm25")
    assert ("mark the start" in stations.clock) == (names in ("from zero", "numbers"))
    assert (stations.dropped["negative_value"], stations.dropped["incomplete_day"]) == (7, 17)


def test_hours_across_a_row_with_coordinates_elsewhere(write):
    rows = across(HOUR_NAMES["naps"], "site").assign(parameter="pm25").to_csv(index=False)
    assert_days(read(write(rows), sites={"path": write(SITES.to_csv(index=False), "sites.csv")}))


@pytest.fixture
def two_headers(write):
    """Each site has two pollutants, each with a status, in hours of GMT that end at 24:00."""
    utc = at(HOURS, 0)
    rows = HOURS.assign(date=utc.dt.strftime("%Y-%m-%d"), hour=utc.dt.hour + 1)
    values = rows.pivot(index=["date", "hour"], columns="site", values="value")
    lines = [
        "All Data GMT hour ending",
        ",," + ",,,,".join(values) + ",,,",
        "Date,Time" + ",Ozone,Status,PM<sub>2.5</sub> (Hourly measured),Status" * 3,
    ]
    for (date, hour), readings in values.iterrows():
        cells = (
            f"50,V ppb,{value},{'S' if site == 'Birch' else 'V'} ugm-3 (BAM)"
            for site, value in readings.astype(object).fillna("No data").items()
        )
        lines.append(f"{date},{hour:02}:00:00," + ",".join(cells))
    return write("\n".join(lines) + "\n")


def test_sites_above_their_pollutants(write, two_headers, caplog):
    keys = {"sites": {"path": write(SITES.to_csv(index=False), "sites.csv")}}
    with pytest.raises(InputError, match=r"two header lines.*'Ozone'.*stations.columns.value"):
        read(two_headers, **keys)
    keys["columns"] = {"value": "PM<sub>2.5</sub> (Hourly measured)"}
    assert_days(stations := read(two_headers, **keys))
    assert (stations.units, stations.pollutant) == ("ug/m3", "pm25")
    assert "column Status holds 'V ugm-3 (BAM)', 'S ugm-3 (BAM)'" in caplog.text
    verified = read(two_headers, where={"Status": "V ugm-3 (BAM)"}, **keys)
    assert_days(verified, DAYS[DAYS["site"] != "Birch"])


def test_two_header_lines_need_a_list_of_sites(two_headers):
    with pytest.raises(InputError, match=r"two header lines.*stations.sites"):
        read(two_headers)


@pytest.mark.parametrize(
    "header",
    [
        "Timestamp(UTC),LATITUDE(deg),LONGITUDE(deg),pm25(ug/m3)",
        "datetime_utc,Latitude [WGS84],Longitude [WGS84],PM2.5 [micrograms per cubic meter]",
        "Date (GMT),Latitude//Breite,Longitude//Länge,PM2.5\n,degrees,degrees,µg/m³",
    ],
)
def test_units_and_clocks_in_headers(write, header):
    rows = HOURS.assign(start=at(HOURS, 0))[["start", "lat", "lon", "value"]]
    stations = read(write(f"{header}\n" + rows.to_csv(index=False, header=False)))
    assert_days(stations)
    assert (stations.units, stations.pollutant) == ("ug/m3", "pm25")


def test_an_index_in_brackets_is_no_concentration(write):
    with pytest.raises(InputError, match="holds the value"):
        read(write("date,lat,lon,PM2.5 (AQI)\n2022-03-01,40,-105,51\n"))
