"""What a grid's stamps and level labels mean, in synthetic files."""

import itertools
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from downscaler import file_cache
from downscaler.errors import InputError
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.source import GridSource, ProxySource

VALUES = np.random.default_rng(3).uniform(20, 60, (72, 4, 5))
DAYS = ["2022-02-01", "2022-02-02", "2022-02-03"]
STARTS = pd.date_range("2022-02-01 05:00", periods=72, freq="h")  # from midnight in Ohio
ENDS = STARTS + pd.Timedelta(hours=1)
GEOS_CHEM = {"averaging_method": "time-averaged"}
RUN = {
    "simulation_start_date_and_time": "2022-01-01 00:00:00z",
    "simulation_end_date_and_time": "2023-01-01 00:00:00z",
}


def grid(times, values=VALUES, name="pm25", plane=("lat", "lon"), labels=(), levels=None):
    places = {
        plane[0]: (plane[0], 39.5 + 0.2 * np.arange(4), {"units": "degrees_north"}),
        plane[1]: (plane[1], -83.5 + 0.2 * np.arange(5), {"units": "degrees_east"}),
    }
    dimensions = ("time", *["lev"] * bool(levels), *plane)
    field = (dimensions, values[: len(times)], {"units": "ug m-3"} | dict(labels))
    axes = {"time": pd.DatetimeIndex(times)} | ({"lev": ("lev", *levels)} if levels else {})
    return xr.Dataset({name: field}, places | axes)


def ufs(times, name="pm25_ave", values=VALUES):
    return grid(times, values, name, ("grid_yt", "grid_xt"))


@pytest.fixture
def read(tmp_path):
    numbers = itertools.count()

    def saved_and_read(*datasets, kind=GridSource, cache=None, **keys):
        for number, dataset in enumerate(datasets):
            dataset.to_netcdf(tmp_path / f"{number}.nc")
        (folder := tmp_path / f"store{next(numbers)}").mkdir()
        return read_grid(kind(path=tmp_path / "*.nc", **keys), folder, cache=cache)

    return saved_and_read


def assert_days(store, values=VALUES):
    assert list(map(str, store.dates)) == DAYS
    fields = np.array([store.field(date) for date in store.dates])
    assert fields == pytest.approx(values.reshape(3, -1, 20).mean(axis=1), rel=1e-5)


def test_ufs_means_end_at_their_stamps_and_its_snapshots_do_not(read, caplog):
    assert_days(store := read(ufs(ENDS)))
    assert "a stamp ends its hour, as UFS" in store.clock
    assert_days(read(ufs(STARTS, "pm25_tot")))
    assert_days(read(ufs(DAYS)), VALUES[:3])  # days that a user made of them
    assert_days(read(ufs(STARTS), stamp="start"))
    assert not caplog.text


def test_a_grib_mean_ends_at_its_valid_time(read):
    assert_days(read(grid(ENDS, labels={"GRIB_stepType": "avg"}).rename(time="valid_time")))


@pytest.mark.parametrize("offset", [-5, -6])
def test_an_offset_that_allowed_for_the_stamps_is_not_applied_twice(read, caplog, offset):
    assert_days(read(ufs(ENDS), utc_offset=offset))
    assert ("an hour west of every cell" in caplog.text) == (offset == -6)


@pytest.mark.parametrize(
    "times",
    [
        ENDS,
        ENDS - pd.Timedelta(minutes=1),
        ENDS[2::3],
        pd.to_datetime(DAYS) + pd.Timedelta(hours=24),
        pd.to_datetime(DAYS) + pd.Timedelta(hours=29),
        pd.to_datetime(DAYS) + pd.Timedelta(hours=23, minutes=59),
    ],
)
def test_the_key_says_that_a_stamp_ends_its_step(read, times):
    assert_days(read(grid(times), stamp="end"), VALUES[: len(times)])


def test_bounds_leave_no_use_for_the_key(read):
    dataset = grid(ENDS).assign(time_bnds=(("time", "ends"), np.column_stack([STARTS, ENDS])))
    dataset["time"].attrs["bounds"] = "time_bnds"
    dataset["time"].encoding["units"] = "hours since 2022-01-01"
    assert_days(read(dataset))
    with pytest.raises(InputError, match=r"grid.stamp.*bounds"):
        read(dataset, stamp="end")


@pytest.mark.parametrize(
    "dataset",
    [
        grid(STARTS, labels={"cell_methods": "time: mean"}),
        grid(STARTS, name="pm25_avg"),
        grid(STARTS - pd.Timedelta(hours=4)),
    ],
)
def test_hourly_means_that_do_not_say_draw_a_warning_until_the_key_is_set(read, caplog, dataset):
    read(dataset, stamp="start")
    assert not caplog.text
    read(dataset)
    assert "grid.stamp" in caplog.text


@pytest.mark.parametrize("kind", [GridSource, ProxySource])
def test_the_clock_is_logged_on_every_reading(read, caplog, monkeypatch, tmp_path, kind):
    monkeypatch.setattr(file_cache, "SETTLED_SECONDS", 0)
    caplog.set_level(logging.INFO)
    files = [grid(STARTS[at : at + 24], VALUES[at:]) for at in (0, 24, 48)]
    for written in (files, []):
        caplog.clear()
        store = read(*written, kind=kind, cache=file_cache.FileCache(tmp_path / "cache"))
        assert_days(store)
        assert store.clocks == [store.clock] and store.clock in caplog.text
        for words in ("assumed to start its hour", "taken as UTC", "local standard time, UTC-5"):
            assert words in store.clock
    assert (tmp_path / "cache").exists() == (kind is GridSource)


def with_clock(dataset, **attributes):
    dataset["time"].attrs |= attributes
    return dataset


@pytest.mark.parametrize(
    "dataset",
    [
        grid(DAYS[:1], labels=GEOS_CHEM).assign_attrs(RUN),
        with_clock(grid(["2022-02-15 12:00"]), time_increment=6720000),
        with_clock(grid(DAYS[:1]), delta_t="0000-01-00 00:00:00"),
        grid(DAYS[:1]).assign_attrs(frequency="mon"),
        grid(DAYS[:1], labels={"long_name": "Annual mean PM2.5"}),
        grid(["2022-02-15"]).assign_attrs(
            time_coverage_start="2022-02-01T00:00:00Z", time_coverage_end="2022-02-28T23:59:59Z"
        ),
    ],
)
def test_a_lone_mean_of_many_days_is_refused_until_it_is_dated(read, dataset):
    with pytest.raises(InputError, match=r"more than a day.*grid.date"):
        read(dataset)
    assert list(map(str, read(dataset, date="2022-02-09").dates)) == ["2022-02-09"]


def test_weekly_means_are_not_days(read, caplog):
    weeks = grid(pd.date_range(DAYS[0], periods=3, freq="7D"), labels=GEOS_CHEM)
    read(weeks)
    assert "not for a week or a month" in caplog.text
    with pytest.raises(InputError, match="168 hours"):
        read(with_clock(weeks, time_increment=1680000))


def test_daily_files_of_a_long_run_are_days(read, caplog):
    files = [grid([day], VALUES[at:], labels=GEOS_CHEM) for at, day in enumerate(DAYS)]
    assert_days(read(*(file.assign_attrs(RUN) for file in files)), VALUES[:3])
    assert not caplog.text


OZONE = [1, 1.2, 1.5, 3, 40, 190, 80, 4]  # times the surface's, from there up
PARTICLES = [1, 0.8, 0.3, 0.05, 0.01, 0.02, 0.001, 0]
GEOS = {"units": "layer", "standard_name": "model_layers"}


def column(name, profile, positive, first=1, **labels):
    values = VALUES[:3, None] * np.array(profile)[:, None, None]
    levels = (first + np.arange(len(profile)), {"positive": positive} | labels)
    return grid(DAYS, values, name, levels=levels)


@pytest.mark.parametrize("positive", ["up", "down"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("name", "profile"), [("SpeciesConcVV_O3", OZONE), ("PM25", PARTICLES)])
def test_a_whole_column_shows_its_surface(read, caplog, name, profile, order, positive):
    assert_days(read(column(name, profile[::order], positive, **GEOS)), VALUES[:3])
    assert ("upside down" in caplog.text) == ((positive == "up") != (order == 1))


@pytest.mark.parametrize(
    "dataset",
    [
        column("O3", OZONE[:3], "down", **GEOS),
        column("NO2", PARTICLES, "down", **GEOS),
        column("SpeciesConc_CO", [1, 0.5, 0.2, 9], "down", **GEOS),
        column("PM25", [1, 0.6, 0.2], "down"),
    ],
)
def test_a_label_in_doubt_needs_the_key(read, dataset):
    with pytest.raises(InputError, match=r"grid\.level"):
        read(dataset)
    assert_days(read(dataset, level=1), VALUES[:3])


@pytest.mark.parametrize(
    "dataset",
    [
        column("PM25", [1.4, 1.2, 1], "down", first=70, **GEOS),  # smoke aloft
        column("PM25", [1, 1.5, 2], "up"),
        column("O3", [1, 1.2, 0, 0], "up"),  # unfilled aloft
    ],
)
def test_an_odd_profile_does_not_overturn_a_label(read, dataset):
    assert_days(read(dataset), VALUES[:3])
