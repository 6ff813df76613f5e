"""DataFrames and xarray objects give what the same data give in files."""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
import yaml
from projects import ROOT, SYNTHETIC, Project, downscale

import downscaler
from downscaler import InputError
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.monitors.stations import read_stations

LAMBERT = "+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000"


def stations_of(**section):
    config = downscaler.load_config({"stations": section, "model": "vna"})
    return read_stations(config.stations).table.drop(columns=["file", "line"])


@pytest.fixture
def grid_of():
    def grid_of(**section):
        config = downscaler.load_config({"stations": {"path": "unread.csv"}, "grid": section})
        with tempfile.TemporaryDirectory() as folder:
            grid = read_grid(config.grid, Path(folder))
            table = pd.DataFrame({str(date): grid.field(date) for date in grid.dates})
        table = table.assign(latitude=grid.latitude, longitude=grid.longitude, units=grid.units)
        return table.sort_values(["latitude", "longitude"], ignore_index=True)

    return grid_of


def visible(folder):
    return Project(folder.parent).results(folder.name)


def with_dates(convert):
    return lambda frame: frame.assign(Date=convert(pd.to_datetime(frame["Date"])))


FRAMES = {
    "datetimes": with_dates(lambda dates: dates),
    "dates": with_dates(lambda dates: dates.dt.date),
    "periods": with_dates(lambda dates: dates.dt.to_period("D")),
    "zoned": with_dates(lambda dates: dates.dt.tz_localize("Asia/Tokyo")),
    "dated categories": with_dates(lambda dates: dates.astype("category")),
    "categories": lambda frame: frame.astype("category"),
    "objects": lambda frame: frame.astype(object),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "index": lambda frame: frame.set_index("Date"),
    "index twice": lambda frame: frame.set_index("Date", drop=False),
    "bare index": lambda f: f.set_index(pd.to_datetime(f["Date"].to_numpy())).drop(columns="Date"),
    "time": lambda frame: frame.rename(columns={"Date": "time"}),
    "levels": lambda frame: frame.set_index(["Site", "Date"]),
    "series": lambda frame: frame.set_index(["Site", "Date", "Latitude", "Longitude"])["Value"],
    "odd columns": lambda frame: frame.assign(notes='a,"b"\nc;d', lists=[[1]] * len(frame)),
}


@pytest.mark.parametrize("change", FRAMES.values(), ids=FRAMES)
def test_a_frame_reads_as_its_csv_does(change, monitors, tmp_path):
    monitors["Value"] += np.random.default_rng(1).uniform(size=len(monitors))
    monitors.loc[3, "Value"], monitors["Site"] = np.nan, monitors["Site"].str[1:]
    monitors.to_csv(tmp_path / "a.csv", index=False)
    table = stations_of(data=change(monitors), columns={"site": "Site"})
    from_file = stations_of(path=tmp_path / "a.csv", columns={"site": "Site"})
    pd.testing.assert_frame_equal(table, from_file, check_exact=True)
    assert table["value"].tolist() == monitors["Value"].dropna().tolist()
    assert table["site"][0] == "00001"


def test_columns_may_be_numbered_and_codes_may_be_floats(monitors):
    monitors["Site"] = 370010002001.0
    monitors.columns = range(5)
    roles = ["site", "date", "latitude", "longitude", "value"]
    assert set(stations_of(data=monitors, columns=roles)["site"]) == {"370010002001"}


def test_hours_may_be_an_index_named_time(tmp_path):
    hours = pd.date_range("2020-07-01", periods=48, freq="h", name="time")
    frame = pd.DataFrame({"lat": 35.0, "lon": -80.0, "pm25": np.arange(48.0)}, hours)
    assert stations_of(data=frame)["value"].tolist() == [11.5, 35.5]


def test_coordinates_may_be_in_a_second_frame(monitors):
    sites = monitors.groupby("Site")[["Latitude", "Longitude"]].first()
    table = stations_of(data=monitors[["Site", "Date", "Value"]], sites={"data": sites})
    assert table["latitude"].tolist() == monitors["Latitude"].tolist()


def on_two_dimensions(array):
    latitude, longitude = xr.broadcast(array["lat"], array["lon"])
    plain = array.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    north, east = (("j", "i"), latitude.data), (("i", "j"), longitude.data.T)
    return plain.assign_coords(XLAT=north, XLONG=east, area=north).transpose("i", "time", "j")


def with_times(convert):
    return lambda array: array.assign_coords(time=convert(array.indexes["time"]))


ARRAYS = {
    "unnamed": lambda array: array.rename(None),
    "dataset": lambda array: array.to_dataset(),
    "transposed": lambda array: array.transpose("lon", "time", "lat"),
    "descending": lambda array: array[::-1, ::-1, ::-1],
    "two dimensions": on_two_dimensions,
    "to 360": lambda array: array.assign_coords(lon=array["lon"] + 360),
    "a level": lambda array: array.expand_dims(lev=[1]),
    "chunked": lambda array: array.chunk(time=2),
    "no leap": lambda array: array.convert_calendar("noleap"),
    "periods": with_times(lambda times: times.to_period("D")),
    "dates": with_times(lambda times: times.date),
    "text": with_times(lambda times: times.strftime("%Y-%m-%d")),
    "zoned": with_times(lambda times: times.tz_localize("Asia/Tokyo")),
    "x and y": lambda array: array.rename(lat="y", lon="x").assign_attrs(crs="EPSG:4326"),
    "table": lambda array: array.rename("O3 (ppb)").to_dataframe(),
}


@pytest.mark.parametrize("change", ARRAYS.values(), ids=ARRAYS)
def test_an_array_reads_as_its_netcdf_does(change, cmaq, grid_of, tmp_path):
    cmaq[:, 0, :3] = np.nan
    cmaq.to_netcdf(tmp_path / "a.nc")
    data = change(cmaq)
    data = data.dropna() if isinstance(data, pd.DataFrame) else data
    pd.testing.assert_frame_equal(grid_of(data=data), grid_of(path=tmp_path / "a.nc"))


@pytest.mark.parametrize("options", [{}, {"decode_cf": False}, {"decode_coords": "all"}], ids=str)
def test_an_opened_file_reads_as_the_file_does(options, cmaq, grid_of, tmp_path):
    """Its means are packed, and stamped at the ends of their bounds."""
    starts = cmaq["time"].data
    dataset = cmaq.assign_coords(time=starts + np.timedelta64(1, "D")).to_dataset()
    dataset["time_bnds"] = ("time", "nv"), np.column_stack([starts, dataset["time"]])
    dataset["time"].attrs["bounds"] = "time_bnds"
    dataset["O3"][:, 0, 0] = np.nan
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -999}
    encoding = {"O3": packed, "time": {"units": "hours since 2020-01-01"}}
    dataset.to_netcdf(tmp_path / "a.nc", encoding=encoding)
    with xr.open_dataset(tmp_path / "a.nc", **options) as opened:
        table = grid_of(data=opened)
    pd.testing.assert_frame_equal(table, grid_of(path=tmp_path / "a.nc"), check_exact=True)
    assert table.columns[0] == "2020-07-01"


def test_a_scalar_time_dates_the_field(cmaq, grid_of):
    assert grid_of(data=cmaq[2])["2020-07-03"].equals(grid_of(data=cmaq)["2020-07-03"])


def test_hours_with_a_zone_are_taken_to_utc(cmaq, grid_of):
    hours = pd.date_range("2020-07-01", periods=72, freq="h")
    hourly = cmaq[np.arange(72) % 5].assign_coords(time=hours)
    zoned = hourly.assign_coords(time=hours.tz_localize("UTC").tz_convert("America/Denver"))
    pd.testing.assert_frame_equal(grid_of(data=zoned), grid_of(data=hourly))


def test_a_cmaq_file_is_placed_by_its_attributes(grid_of):
    path = next(ROOT.glob("sample_data/cmaqml/O3*.nc"))
    with xr.open_dataset(path) as opened:
        surface = opened.isel(LAY=0).transpose("COL", "ROW", ...)
        for data in (opened, surface):
            pd.testing.assert_frame_equal(grid_of(data=data), grid_of(path=path), check_exact=True)


@pytest.mark.parametrize("stated", ["mapping", "attribute"])
def test_a_projection_places_x_and_y(stated, cmaq, grid_of):
    x_km, y_km = 500 + 48.0 * np.arange(26), -100 - 48.0 * np.arange(20)
    array = cmaq.rename(lat="y", lon="x").assign_coords(
        x=("x", x_km, {"units": "km"}), y=("y", y_km, {"units": "km"})
    )
    if stated == "mapping":
        array = array.assign_coords(spatial_ref=((), 0, pyproj.CRS(LAMBERT).to_cf()))
    else:
        array.attrs["crs"] = LAMBERT
    east, north = pyproj.Proj(LAMBERT)(1e3 * x_km[4], 1e3 * y_km[7], inverse=True)
    table = grid_of(data=array)
    cell = table[np.hypot(table["latitude"] - north, table["longitude"] - east) < 1e-5]
    assert cell["2020-07-02"].item() == np.float32(array[1, 7, 4])


def test_a_fit_from_data_equals_one_from_files_resumes_and_serves_the_command(
    fit, keys, cmaq, tmp_path
):
    cmaq.to_netcdf(tmp_path / "grid.nc")
    files = {
        "stations": {"path": SYNTHETIC / "stations.csv"},
        "grid": {"path": tmp_path / "grid.nc"},
    }
    expected = visible(fit("files", **files).directory)
    expected["suspects.csv"] = expected["suspects.csv"].replace(
        bytes(tmp_path / "grid.nc"), b"grid.data"
    )
    assert visible(fit().directory) == expected
    record = json.loads((fit().directory / "run.json").read_text())
    assert (record["days"]["fitted"], record["days"]["kept"]) == (0, 5)
    assert list(record["inputs"]) == ["stations.data", "grid.data"]

    cmaq[1] += 1
    changed = json.loads((fit().directory / "run.json").read_text())
    assert changed["days"]["fitted"] == 1
    assert changed["inputs"]["grid.data"] != record["inputs"]["grid.data"]

    moved = (tmp_path / "out").rename(tmp_path / "moved")
    config = {"fit": "moved", "output": {"directory": "again"}, "run": {"workers": 1}}
    (tmp_path / "predict.yaml").write_text(yaml.safe_dump(config))
    downscale("predict", tmp_path / "predict.yaml")
    assert visible(tmp_path / "again") == visible(moved)


def test_suspects_name_the_key_and_the_row(fit, monitors, caplog, tmp_path):
    monitors.loc[17, "Value"] = 400
    result = fit(grid={"path": SYNTHETIC / "grid.csv"})
    again = downscaler.predict(
        {"fit": result.directory, "output": {"directory": tmp_path / "b"}, "run": {"workers": 1}}
    )
    for run in (result, again):
        assert run.table("suspects").loc[0, ["file", "line"]].tolist() == ["stations.data", 17]
        record = json.loads((run.directory / "run.json").read_text())
        assert record["suspects"]["first"][0].startswith("stations.data, row 17,")
    assert "the first in stations.data, row 17," in caplog.text


def test_an_error_names_the_key_and_the_row(fit, monitors):
    spoilt = monitors.astype({"Value": object})
    spoilt.loc[0, "Value"] = "high"
    with pytest.raises(InputError) as raised:
        fit(stations={"data": spoilt})
    assert str(raised.value) == (
        "stations.data, row 0, column 5 (Value): 'high' is not a number. "
        "Correct it, or check stations.columns.value."
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (lambda table, array: {"stations": table}, "Give one as stations.data"),
        (lambda table, array: {"prediction": {"path": table}}, "Give one as prediction.data"),
        (lambda table, array: {"stations": {"data": array}}, "give a DataFrame"),
        (lambda table, array: {"grid": {"data": "a.nc"}}, "not str. A file goes in path"),
        (lambda table, array: {"grid": {"data": array, "path": "a"}}, "path or data, not both"),
        (lambda table, array: {"stations": {"data": table[:0]}}, "stations.data: .* is empty"),
        (lambda table, array: {"grid": {"data": array.drop_vars("lat")}}, "^grid.data has no var"),
        (lambda table, array: {"grid": {"data": array, "variable": "NO"}}, "grid.data has no NO"),
    ],
)
def test_misplaced_or_unusable_data_are_refused(sections, message, fit, monitors, cmaq):
    with pytest.raises(InputError, match=message) as raised:
        fit(**sections(monitors, cmaq))
    assert "36.8" not in str(raised.value)


def test_data_overrides_a_files_path_and_layout(monitors, project):
    config = project.config(stations={"path": "gone.txt", "delimiter": "tab", "header_lines": 3})
    loaded = downscaler.load_config(config, {"stations.data": monitors})
    assert len(read_stations(loaded.stations).table) == len(monitors)
    assert loaded.output.portable
    with pytest.raises(InputError, match="not in a pickled config"):
        read_stations(pickle.loads(pickle.dumps(loaded)).stations)


def test_a_cohort_is_neither_written_nor_quoted(fit, tmp_path):
    cohort = pd.read_csv(SYNTHETIC / "cohort.csv", parse_dates=["start_date", "end_date"])
    roles = {"site": "id", "start": "start_date", "end": "end_date"}
    prediction = {"locations": "file", "columns": roles}
    result = fit(prediction=prediction | {"data": cohort})
    from_file = fit("file", prediction=prediction | {"path": SYNTHETIC / "cohort.csv"})
    assert visible(result.directory) == visible(from_file.directory)
    assert not list(tmp_path.rglob("*prediction.data"))
    contents = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for spelling in (b"34.8203", np.float64(34.8203).tobytes()):
        assert spelling not in contents
    with pytest.raises(InputError, match="Its results are the tables Exposures"):
        result.predictions()

    cohort.loc[1, "start_date"] = cohort.loc[0, "start_date"]
    with pytest.raises(InputError, match=r"^prediction\.data, row 1, .* here and on row 0\. "):
        fit(prediction=prediction | {"data": cohort})


def test_a_comparison_takes_data_to_validate_with(keys, tmp_path):
    held_out = SYNTHETIC / "held_out.csv"
    results = [
        downscaler.compare(keys(name, validation={name: given}), ["linear", "vna"])
        for name, given in (("data", pd.read_csv(held_out)), ("path", held_out))
    ]
    pd.testing.assert_frame_equal(results[0].scores, results[1].scores)


@pytest.mark.slow
def test_networks_and_proxies_take_data(fit):
    def run(name, source):
        sections = {"networks": {"low": source("sensors")}, "proxies": {"aod": source("aod")}}
        sections["proxies"]["aod"]["columns"] = {"value": "AOD"}
        return fit(name, model="fusion", grid=source("grid"), **sections)

    result = run("data", lambda name: {"data": pd.read_csv(SYNTHETIC / f"{name}.csv")})
    from_files = run("files", lambda name: {"path": SYNTHETIC / f"{name}.csv"})
    expected = from_files.predictions()
    pd.testing.assert_frame_equal(result.predictions(), expected, check_exact=True)
    again = result.predict(expected[expected["Date"] == "2020-07-01"][["Latitude", "Longitude"]])
    np.testing.assert_allclose(again["Prediction"], expected["Prediction"], rtol=1e-5)
