"""Grids from I/O API and CF files."""

import datetime
import gzip
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import netCDF4
import numpy as np
import pytest
import xarray as xr
from tzfpy import get_tz

from downscaler import file_cache
from downscaler.errors import InputError
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.netcdf import reading
from downscaler.inputs.grids.netcdf.reading import draft_keys
from downscaler.inputs.grids.source import GridSource

SAMPLES = Path(__file__).parents[3] / "sample_data" / "cmaqml"
START = datetime.datetime(2015, 12, 30)
HOURS = np.random.default_rng(0).uniform(0, 90, (97, 3, 8)).astype(np.float32)
LAMBERT = {"GDTYP": 2, "P_ALP": 33, "P_BET": 45, "P_GAM": -97, "XCENT": -97, "YCENT": 40}
CELLS = {"XORIG": -2e6, "YORIG": -5e5, "XCELL": 5e5, "YCELL": 4e5, "NROWS": 3, "NCOLS": 8}


def ioapi(path, values, hour=0, step=1, names=("O3",), kind="NETCDF3_CLASSIC", **keys):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(LAMBERT | CELLS | {"TSTEP": step * 10_000} | keys)
        sizes = {"TSTEP": None, "LAY": 2, "ROW": 3, "COL": 8, "VAR": 1, "DATE-TIME": 2}
        for name, size in sizes.items():
            file.createDimension(name, size)
        times = [START + datetime.timedelta(hours=hour + step * at) for at in range(len(values))]
        flags = [[[int(f"{time:%Y%j}"), time.hour * 10_000]] for time in times]
        file.createVariable("TFLAG", "i4", ("TSTEP", "VAR", "DATE-TIME"))[:] = flags
        for name in names:
            variable = file.createVariable(name, "f4", ("TSTEP", "LAY", "ROW", "COL"))
            variable.units = "ppbV    "
            variable[:] = np.stack([values, values + 100], axis=1)
    return path


@pytest.fixture
def read(tmp_path):
    return lambda path, **keys: read_grid(GridSource(path=path, **keys), tmp_path)


@pytest.mark.parametrize("offset", [None, -5])
@pytest.mark.parametrize(
    ("daily", "starts", "width"),
    [(None, range(7, 24), 8), ("mean_24_hour", [0], 24), ("max_1_hour", range(24), 1)],
)
def test_daily_values_match_a_loop(read, tmp_path, daily, starts, width, offset):
    paths = [ioapi(tmp_path / f"d{at}", HOURS[at : at + 25], at) for at in (48, 0, 72, 24)]
    store = read(paths, daily=daily, utc_offset=offset)
    assert store.dates == tuple(START.date() + datetime.timedelta(day) for day in range(3))
    assert store.dropped == {"incomplete day": 2}
    assert store.units == "ppb"
    for day, date in enumerate(store.dates):
        for cell, series in enumerate(HOURS.reshape(97, -1).T):
            zone = ZoneInfo(get_tz(store.longitude[cell], store.latitude[cell]))
            midnight = 24 * day - (offset or zone.utcoffset(START) // datetime.timedelta(hours=1))
            means = [sum(series[midnight + at + k] for k in range(width)) / width for at in starts]
            assert store.field(date)[cell] == pytest.approx(max(means), rel=1e-6)


def test_a_gap_drops_the_days_that_need_it(read, tmp_path):
    paths = [ioapi(tmp_path / "a", HOURS[:30]), ioapi(tmp_path / "b", HOURS[31:96], 31)]
    store = read(paths, daily="mean_24_hour", utc_offset=0)
    assert [date.day for date in store.dates] == [30, 1, 2]
    assert store.dropped == {"incomplete day": 1}


@pytest.mark.parametrize("mark", [-999, -9.999e36, np.nan])
def test_a_maximum_hides_no_missing_hour(read, tmp_path, mark):
    values = HOURS.copy()
    values[20, 1, 1] = mark
    with pytest.raises(InputError, match=r"2015-12-30 .* is missing"):
        read(ioapi(tmp_path / "a", values))


@pytest.mark.parametrize(
    ("keys", "first"),
    [
        ({"GDTYP": 1, "XORIG": 260, "YORIG": 30, "XCELL": 2, "YCELL": 1}, (30.5, -99)),
        ({"P_GAM": -90}, (40, -97)),
        ({"GDTYP": 6, "P_ALP": -1, "P_BET": -60, "YCENT": -70}, (-70, -97)),
        ({"GDTYP": 7, "P_ALP": 20, "YCENT": 20}, (20, -97)),
        (
            {"GDTYP": 5, "P_ALP": 17, "XCENT": 5e5, "YCENT": 4e6},
            (36.144718, -81),  # on GRS80
        ),
        ({"GDTYP": 9, "P_ALP": 29.5, "P_BET": 45.5, "P_GAM": -96}, (40, -97)),
    ],
)
def test_each_projection_places_its_origin(read, tmp_path, keys, first):
    centred = {"XORIG": -6e3, "YORIG": -6e3, "XCELL": 12e3, "YCELL": 12e3}
    store = read(ioapi(tmp_path / "a", HOURS[:1], step=24, **centred | keys))
    assert (store.latitude[0], store.longitude[0]) == pytest.approx(first, abs=1e-6)
    lattice = pickle.loads(pickle.dumps(store.lattice))
    assert lattice.shape == (3, 8)
    assert lattice.locate(store.latitude, store.longitude).tolist() == list(range(24))


def test_packed_files_are_known_by_content(read, tmp_path):
    first, second = (ioapi(tmp_path / f"{at}", HOURS[at : at + 1], 24 * at, 24) for at in (0, 1))
    first.write_bytes(gzip.compress(first.read_bytes()))
    with zipfile.ZipFile(tmp_path / "zipped", "w") as archive:
        archive.write(second, "day")
    store = read([first, tmp_path / "zipped"])
    np.testing.assert_array_equal([store.field(d) for d in store.dates], HOURS[:2].reshape(2, -1))


@pytest.mark.parametrize(
    ("made", "keys", "message"),
    [
        ({"names": ("O3", "NO2")}, {}, "grid.variable to one of: O3, NO2"),
        ({}, {"variable": "O4"}, "no O4 among O3"),
        ({"names": ("NO2",)}, {}, "Set grid.daily"),
        ({"step": 5}, {}, "step of 5 hours"),
        ({"step": 0}, {}, "Set grid.date"),
        ({"step": 24}, {"daily": "max_1_hour"}, "not hourly"),
        ({}, {"date": "2016-01-01"}, "its own dates"),
        ({}, {"delimiter": "comma"}, "grid.delimiter"),
        ({}, {"format": "cf"}, "latitude and longitude"),
        ({"GDTYP": 4}, {}, "GDTYP is 4"),
        ({"NCOLS": 459}, {}, "corner is unknown"),
    ],
)
def test_a_refusal_names_the_mend(read, tmp_path, made, keys, message):
    with pytest.raises(InputError, match=message):
        read(ioapi(tmp_path / "a", HOURS, **made), **keys)


@pytest.mark.parametrize(
    ("hour", "keys", "message"), [(20, {}, "overlap"), (24, {"XORIG": 0.0}, "their cells")]
)
def test_files_must_be_of_one_run(read, tmp_path, hour, keys, message):
    with pytest.raises(InputError, match=message):
        read([ioapi(tmp_path / "a", HOURS[:25]), ioapi(tmp_path / "b", HOURS, hour, **keys)])


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_file_cut_short_is_not_read_as_zeros(read, tmp_path, kind):
    """The I/O API fills HISTORY with zero bytes, which the library leaves out of its length."""
    path = ioapi(tmp_path / "a", HOURS, kind=f"NETCDF3_{kind}", HISTORY="#" * 800)
    path.write_bytes(path.read_bytes().replace(b"#" * 800, bytes(800)))
    assert len(read(path).dates) == 3
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        read(path)


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize("order", [("time", "j", "i"), ("i", "time", "j")])
def test_cf_cells_keep_their_values(read, tmp_path, flat, order):
    north = xr.DataArray([42.0, 41, 40], dims="j")
    east = xr.DataArray(260.0 + np.arange(8), dims="i")
    if not flat:
        north, east = xr.broadcast(north, east)
    times = np.array(["2016-02-28T12", "2016-02-29T12"], "M8[ns]")
    field = xr.DataArray([0, 1], dims="time") + 1000 * north + east
    field = field.where((north < 42) | (east > 260)).transpose(*order).assign_attrs(units="ug m-3")
    xr.Dataset({"pm": field}, {"lat": north, "lon": east, "time": times}).to_netcdf(tmp_path / "a")
    store = read(tmp_path / "a")
    assert (store.units, store.latitude.size) == ("ug/m3", 23)
    expected = 1 + 1000 * store.latitude + store.longitude + 360
    np.testing.assert_array_equal(store.field(datetime.date(2016, 2, 29)), expected)


def test_hourly_cf_equals_hourly_ioapi(read, tmp_path):
    store = read(ioapi(tmp_path / "a", HOURS))
    expected = [store.field(date) for date in store.dates]
    places = {"lat": store.latitude, "lon": store.longitude}
    coordinates = {name: (("y", "x"), degrees.reshape(3, 8)) for name, degrees in places.items()}
    coordinates["time"] = ("time", np.arange(97) / 24, {"units": "days since 2015-12-30"})
    xr.Dataset({"o3": (("time", "y", "x"), HOURS)}, coordinates).to_netcdf(tmp_path / "b")
    again = read(tmp_path / "b")
    np.testing.assert_array_equal([again.field(date) for date in store.dates], expected)


def test_drafted_keys_read_the_sample(read):
    path = next(SAMPLES.glob("O3_8HRMAX*"))
    assert draft_keys(path) == {"format": "ioapi", "variable": "O3_8HRMAX"}
    assert read(path, **draft_keys(path)).dates == (datetime.date(2016, 7, 15),)


def test_a_draft_picks_the_one_pollutant_or_asks(tmp_path):
    path = ioapi(tmp_path / "a", HOURS, names=("NO2", "O3"))
    assert draft_keys(path) == {"format": "ioapi", "variable": "O3", "daily": "max_8_hour"}
    with pytest.raises(InputError, match="one of: O3, PM25_TOT"):
        draft_keys(ioapi(tmp_path / "b", HOURS, names=("O3", "PM25_TOT")))


def test_text_runs_load_neither_library():
    code = "import sys, downscaler.inputs.grids.grid; "
    code += "print(sorted({'netCDF4', 'pyproj'} & {*sys.modules}))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("name", ["GRIDCRO2D_CMAS-Training", "surfinfo_polar.ncf"])
def test_centroids_match_the_models_own(read, real_data, name):
    store = read(real_data / "ioapi" / name, variable="LWMASK", date="2011-07-01")
    with netCDF4.Dataset(real_data / "ioapi" / name) as file:
        published = to_xyz(*(np.array(file[name][0, 0], float).ravel() for name in ("LAT", "LON")))
    assert np.linalg.norm(to_xyz(store.latitude, store.longitude) - published, axis=1).max() < 0.1


def test_the_other_real_files(read, real_data):
    folder = real_data / "ioapi"
    assert len(read(folder / "ozone_lcc.ncf").dates) == 4
    assert read(folder / "world_NOX_latlon.ncf", date="1985-01-01").lattice.shape == (180, 360)
    with pytest.raises(InputError, match=r"no whole day.* needs every hour from 2006-04-22 1"):
        read(folder / "CCTM*")
    store = read(folder / "CCTM*", daily="mean_24_hour", utc_offset=0)
    assert (store.dates, store.units) == ((datetime.date(2006, 4, 23),), "ppm")


def fields(store):
    return np.array([store.field(date) for date in store.dates])


def test_atlanta_keeps_eastern_time(read, tmp_path):
    cells = {"GDTYP": 1, "XORIG": -84.8, "YORIG": 33.5, "XCELL": 0.1, "YCELL": 0.1}
    path = ioapi(tmp_path / "a", HOURS, **cells)
    np.testing.assert_array_equal(fields(read(path)), fields(read(path, utc_offset=-5)))


@pytest.mark.parametrize("zone", [5, 8, -1])
def test_camx_states_the_zone_of_its_hours(read, tmp_path, zone):
    store = read(ioapi(tmp_path / "a", HOURS))
    dates, expected = store.dates, fields(store)
    store = read(ioapi(tmp_path / "b", HOURS, -zone, ITZON=zone))
    assert store.dates == dates
    np.testing.assert_array_equal(fields(store), expected)


def test_albers_keeps_areas(read, tmp_path):
    store = read(
        ioapi(tmp_path / "a", HOURS[:1], step=24, GDTYP=9, XCELL=1e4, YCELL=1e4, YORIG=2e6)
    )
    xyz = to_xyz(store.latitude, store.longitude)
    across, up = xyz[1] - xyz[0], xyz[8] - xyz[0]
    assert np.linalg.norm(np.cross(across, up)) == pytest.approx(100, rel=0.002)
    assert np.linalg.norm(across) < 0.95 * np.linalg.norm(up)  # and so not shapes


def test_a_daily_mean_may_state_23_hours(read, tmp_path):
    assert read(ioapi(tmp_path / "a", HOURS[:1], step=23)).dates == (START.date(),)


def test_hr2days_unfilled_days_are_dropped_or_taken_from_the_next_file(read, tmp_path, caplog):
    first, second = HOURS[:3].copy(), HOURS[2:5].copy()
    first[-1, :, :4] = second[-1, :, :4] = -9.999e36
    store = read([ioapi(tmp_path / "a", first, step=24), ioapi(tmp_path / "b", second, 48, 24)])
    np.testing.assert_array_equal(fields(store), HOURS[:4].reshape(4, -1))
    assert store.dropped == {"incomplete day": 1}
    assert "2016-01-03 in" in caplog.text


def test_steps_of_three_hours_stand_for_their_hours(read, tmp_path):
    paths = [ioapi(tmp_path / f"{at}", HOURS[at : at + 9], 3 * at, 3) for at in (0, 8, 16)]
    coarse = fields(read(paths, daily="mean_24_hour"))
    fine = read(ioapi(tmp_path / "b", HOURS[:25].repeat(3, axis=0)), daily="mean_24_hour")
    np.testing.assert_array_equal(coarse, fields(fine))


def test_rounding_sized_negatives_are_zero(read, tmp_path):
    values = HOURS[:1].copy()
    values[0, 0, :2] = -1e-6
    store = read(ioapi(tmp_path / "a", values, step=24))
    assert (list(fields(store)[0, :2]), store.dropped) == ([0, 0], {"negative_read_as_zero": 2})


def test_gaps_are_refused_with_their_extent(read, tmp_path):
    values = HOURS[:4].copy()
    values[1:3, 0] = np.nan
    with pytest.raises(InputError, match=r"16 value.* on 2 of 4 day.* 33% of a day.* Fill"):
        read(ioapi(tmp_path / "a", values, step=24))


@pytest.mark.parametrize("hourly", [False, True])
def test_a_new_file_costs_only_its_own_days(tmp_path, monkeypatch, hourly):
    values = np.random.default_rng(1).uniform(0, 90, (24 * 9 + 1, 3, 8)).astype(np.float32)
    count, step = (25, 1) if hourly else (1, 24)
    paths = [ioapi(tmp_path / f"d{d}", values[24 * d :][:count], 24 * d, step) for d in range(9)]
    opened, open_netcdf = set(), reading.open_netcdf
    monkeypatch.setattr(file_cache, "SETTLED_SECONDS", 0)
    monkeypatch.setattr(reading, "open_netcdf", lambda p, *a: opened.add(p) or open_netcdf(p, *a))

    def read(files, name, cache):
        (tmp_path / name).mkdir()
        opened.clear()
        return read_grid(GridSource(path=files), tmp_path / name, (), file_cache.FileCache(cache))

    read(paths[:-1], "before", tmp_path / "cache")
    ioapi(paths[4], 2 * values[96:][:count], 96, step)
    again = read(paths, "again", tmp_path / "cache")
    assert paths[2] not in opened and paths[6] not in opened
    fresh = read(paths, "fresh", None)
    for name in ("dates", "dropped", "day_files", "units"):
        assert getattr(again, name) == getattr(fresh, name)
    assert all(np.array_equal(again.field(date), fresh.field(date)) for date in fresh.dates)
