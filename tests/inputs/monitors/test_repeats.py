"""One measurement that is listed twice: raw and corrected, or at several averaging times."""

import numpy as np
import pandas as pd
import pytest
from hourly_readings import DAYS, HOURS, assert_days, at, read

from downscaler.errors import InputError


def aqs(rows, method, poc, duration, more=0.0):
    """In the layout of the AQS API's samples, or with daily rows of its summaries."""
    table = {"state_code": 8, "county_code": 31, "site_number": rows["number"]}
    table |= {"parameter_code": 88101, "poc": poc, "method_code": method}
    table |= {"latitude": rows["lat"], "longitude": rows["lon"], "date_local": rows["day"]}
    table |= {"sample_duration": duration, "units_of_measure": "Micrograms/cubic meter (LC)"}
    table |= {"time_local": rows["start"].dt.strftime("%H:%M")}
    return pd.DataFrame(table | {"sample_measurement": rows["value"] + more})


def summarised(rows):
    names = {"sample_measurement": "arithmetic_mean", "time_local": "first_max_value"}
    return rows.rename(columns=names)


def plain(rows, **columns):
    return pd.DataFrame(
        {"date": rows["start"], "lat": rows["lat"], "lon": rows["lon"], "pm25": rows["value"]}
        | columns
    )


def csv(*tables):
    return pd.concat(tables).sample(frac=1, random_state=0).to_csv(index=False)


@pytest.mark.parametrize("poc", ["mean", "lowest", "all"])
def test_a_raw_day_gives_way_to_its_correction_though_its_method_is_blank(
    write, any_block_size, poc
):
    twice, once = DAYS[1:], DAYS[:1]
    listings = [(twice, 238, 3, 2.0), (twice, 738, 23, 0.0), (once, 238, 3, 0.0)]
    tables = [
        summarised(aqs(rows, method if duration == "1 HOUR" else "", number, duration, more))
        for rows, method, number, more in listings
        for duration in ("1 HOUR", "24-HR BLK AVG")
    ]
    assert_days(stations := read(write(csv(*tables)), poc=poc))
    assert stations.dropped["uncorrected_twin"] == len(twice)


def test_corrected_hours_make_one_day_with_those_that_needed_no_correction(write):
    early = HOURS["start"] < "2022-03-02 11:00"
    tables = [
        aqs(HOURS[early], 236, 3, "1 HOUR", 2.0),
        aqs(HOURS[early], 736, 23, "1 HOUR"),
        aqs(HOURS[~early], 636, 3, "1 HOUR"),
    ]
    assert_days(stations := read(write(csv(*tables))))
    assert stations.dropped["uncorrected_twin"] == early.sum()


@pytest.mark.parametrize("rows", [HOURS, DAYS], ids=["hours", "days"])
def test_twins_in_a_plain_table(write, rows):
    raw = plain(rows, Method=236.0, pm25=rows["value"] + 2.4)
    path = write(csv(raw, plain(rows, Method=736.0)))
    assert_days(read(path))
    assert_days(read(path, where={"Method": 236}), DAYS.assign(value=DAYS["value"] + 2.4))


def test_a_correction_displaces_no_other_instrument(write):
    tables = [
        summarised(aqs(DAYS[:1], *listing))
        for listing in [
            (145, 1, "24 HOUR", 1.0),
            (238, 4, "24-HR BLK AVG", 2.0),
            (736, 23, "24-HR BLK AVG", 3.0),
        ]
    ]
    assert len(read(write(csv(*tables)), poc="all").table) == 3


def test_virginias_days_use_only_corrected_rows(real_data):
    path = real_data / "airdata/pm25_va_2023.csv"
    rows = pd.read_csv(path, dtype={"Site ID": str}, parse_dates=["Date"])
    rows["value"], site_day = rows["Daily Mean PM2.5 Concentration"], ["Site ID", "Date"]
    corrected = rows.assign(has=rows["Method Code"].isin([736, 738])).groupby(site_day)["has"]
    raw = rows["Method Code"].isin([236, 238]) & corrected.transform("any")
    stations = read(path, poc="all")
    assert stations.dropped["uncorrected_twin"] == raw.sum() == 2079
    assert not raw[stations.table["line"] - 2].any()

    rows = rows[~raw & (rows["value"] >= 0)]
    first = rows["AQS Parameter Code"] == rows.groupby(site_day)["AQS Parameter Code"].transform(
        "min"
    )
    expected = rows[first].groupby(site_day)["value"].mean()
    np.testing.assert_allclose(read(path).table.sort_values(["site", "date"])["value"], expected)


def test_the_aqs_apis_filters_are_days(write, any_block_size):
    filters, hours = DAYS[DAYS["number"] == 2], HOURS[HOURS["number"] != 2]
    running_means = aqs(hours[:30], 170, 3, "8-HR RUN AVG END HOUR", 50.0)
    path = write(csv(aqs(filters, 145, 1, "24 HOUR"), aqs(hours, 170, 3, "1 HOUR"), running_means))
    assert_days(stations := read(path))
    assert stations.dropped["other_duration"] == 30
    assert_days(read(path, durations="24 HOUR"), filters)
    assert_days(read(path, durations="1 HOUR"), DAYS[DAYS["number"] != 2])
    assert set(read(path, daily="max_1_hour").table["latitude"]) == set(hours["lat"])


SPANS = {
    "a duration": lambda rows, hours: {"Duration": f"{hours} hr"},
    "a period": lambda rows, hours: {"AggType": {1: "hour", 8: "8-hour mean", 24: "day"}[hours]},
    "an end": lambda rows, hours: {"date_end": at(rows, later=hours - 1 / 3600)},
}


@pytest.mark.parametrize("span", SPANS)
def test_hours_are_preferred_and_a_day_fills_in_for_them(write, span):
    hours, running = HOURS[HOURS["number"] != 2], HOURS[HOURS["start"].dt.hour.isin([3, 9])]
    days = DAYS.assign(value=DAYS["value"] + 5 * (DAYS["number"] != 2))
    listings = [(hours, 1), (days, 24), (running, 24), (HOURS.assign(value=99), 8)]
    tables = [plain(rows, **SPANS[span](rows, length)) for rows, length in listings]
    assert_days(stations := read(write(csv(*tables))))
    assert stations.dropped["other_duration"] == 6 + len(running) + len(HOURS)


def test_a_months_mean_is_no_day(write):
    month = plain(DAYS[:1], duration="1 month", date=pd.Timestamp("2022-02-01"))
    assert_days(read(write(csv(plain(DAYS, duration="24 hours"), month))))


def test_the_day_a_monitor_closed_ends_no_period(write):
    assert_days(read(write(csv(plain(HOURS, end_date="2024-12-31")))))


def test_the_highest_running_mean_can_be_asked_for(write):
    path = write(csv(plain(HOURS, duration="8-HR RUN AVG BEGIN HOUR")))
    highest = HOURS.groupby(["lat", "day"], as_index=False)["value"].max()
    assert_days(read(path, daily="max_1_hour"), highest)
    with pytest.raises(InputError, match="not an hourly one"):
        read(path)


def test_saqgetrs_running_means_are_not_its_hours(write):
    def listed(rows, summary, hours):
        stamps = {"date": at(rows, 0), "date_end": at(rows, 0, hours)}
        return plain(rows, **stamps, process=summary, summary=summary)

    tables = [
        listed(HOURS[HOURS["number"] == 1], 1, 1),
        listed(HOURS.assign(value=99), 77, 1),
        listed(DAYS, 20, 24),
    ]
    assert_days(read(write(csv(*tables))))
    with pytest.raises(InputError, match=r"summary holds 20, 31.*where"):
        read(write(csv(*tables, listed(DAYS.assign(value=99), 31, 24))))
