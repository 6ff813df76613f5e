"""CAMx's projections, in synthetic files whose own coordinates are the check."""

import netCDF4
import numpy as np
import pyproj
import pytest

from downscaler.dataset.matching import lattice_of
from downscaler.errors import InputError
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.source import GridSource

ROWS, COLUMNS, CELL_M = 7, 9, 2000.0
NAMES = ("GDTYP", "CPROJ", "IUTM", "P_ALP", "P_BET", "XCENT", "YCENT", "XORIG", "YORIG")
# The attributes, the plane that they mean, and whether it has its origin at XCENT and YCENT.
GRIDS = {
    "utm": ((5, 1, 11, 0, 0, -117, 34, 3e5, 37e5), "+proj=utm +zone=11 +ellps=GRS80", False),
    "utm south": (
        (5, 1, -19, 0, 0, 0, 0, 3e5, 63e5),
        "+proj=utm +zone=19 +south +ellps=GRS80",
        False,
    ),
    "utm from the equator": (
        (5, 1, -19, 0, 0, 0, 0, 3e5, -37e5),
        "+proj=utm +zone=19 +ellps=GRS80",
        False,
    ),
    "polar": (
        (6, 4, 0, 0, 70, 15, 66, 4e5, 3e5),
        "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=15 +R=6370000",
        True,
    ),
    "polar south": (
        (6, 4, 0, -60, -60, 170, -46, 4e5, 3e5),
        "+proj=stere +lat_0=-90 +lat_ts=-60 +lon_0=170 +R=6370000",
        True,
    ),
    "rotated polar": (
        (4, 3, 0, 0, 0, -75, 6, 4e5, 3e5),
        "+proj=stere +lat_0=6 +lon_0=-75 +R=6367000",
        True,
    ),
    "mercator": (
        (7, 5, 0, 0, 21, -157, 20, 4e5, 3e5),
        "+proj=merc +lat_ts=21 +lon_0=-157 +R=6370000",
        True,
    ),
    "lambert": (
        (2, 2, 0, 30, 60, 10, 50, 4e5, 3e5),
        "+proj=lcc +lat_1=30 +lat_2=60 +lon_0=10 +R=6370000",
        True,
    ),
}


def centroids(numbers, definition, centred):
    keys, plane = dict(zip(NAMES, numbers, strict=True)), pyproj.Proj(definition)
    x, y = plane(keys["XCENT"], keys["YCENT"]) if centred else (0, 0)
    rows, columns = CELL_M * (np.indices((ROWS, COLUMNS)) + 0.5)
    return plane(x + keys["XORIG"] + columns, y + keys["YORIG"] + rows, inverse=True)[::-1]


@pytest.fixture
def read(tmp_path):
    def saved_and_read(numbers, coordinates=None, **changes):
        keys = dict(zip(NAMES, numbers, strict=True))
        keys |= {"P_GAM": keys["XCENT"], "XCELL": CELL_M, "YCELL": CELL_M, "TSTEP": 240000}
        with netCDF4.Dataset(tmp_path / "camx.nc", "w") as file:
            file.setncatts(keys | {"NROWS": ROWS, "NCOLS": COLUMNS} | changes)
            sizes = {"TSTEP": 1, "LAY": 1, "ROW": ROWS, "COL": COLUMNS, "VAR": 1, "DATE-TIME": 2}
            for name, size in sizes.items():
                file.createDimension(name, size)
            file.createVariable("TFLAG", "i4", ("TSTEP", "VAR", "DATE-TIME"))[:] = [2019150, 0]
            file.createVariable("O3", "f4", ("TSTEP", "LAY", "ROW", "COL"))[:] = 0.04
            for name, degrees in zip(("latitude", "longitude"), coordinates or (), strict=False):
                file.createVariable(name, "f4", ("ROW", "COL"))[:] = degrees
        return read_grid(GridSource(path=tmp_path / "camx.nc"), tmp_path)

    return saved_and_read


def assert_at(store, coordinates):
    recovered = np.array([store.latitude, store.longitude])
    assert recovered == pytest.approx(np.reshape(coordinates, (2, -1)), abs=2e-5)
    assert lattice_of(store).shape == (ROWS, COLUMNS)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("name", GRIDS)
def test_each_projection(read, caplog, name, stated):
    truth = centroids(*GRIDS[name])
    assert_at(store := read(GRIDS[name][0], truth if stated else None), truth)
    assert store.lattice is not None and not caplog.text


def test_the_coordinates_choose_the_ellipsoid(read, caplog):
    truth = centroids(GRIDS["utm"][0], "+proj=utm +zone=11 +ellps=clrk66", False)
    assert_at(read(GRIDS["utm"][0], truth), truth)
    assert not caplog.text


def test_only_coordinates_can_choose_between_two_true_latitudes(read, caplog):
    truth = centroids(*GRIDS["polar"])
    assert_at(read(GRIDS["polar"][0], truth, P_ALP=30), truth)
    assert not caplog.text
    with pytest.raises(InputError, match="either of P_ALP 30 and P_BET 70"):
        read(GRIDS["polar"][0], P_ALP=30)


@pytest.mark.parametrize(
    ("name", "fault"), [("utm", {"IUTM": 12}), ("utm", {"IUTM": 0}), ("lambert", {"XORIG": 398e3})]
)
def test_attributes_that_miss_the_coordinates_give_way_to_them(read, caplog, name, fault):
    truth = centroids(*GRIDS[name])
    assert_at(read(GRIDS[name][0], truth, **fault), truth)
    assert "placed by the file's own latitudes and longitudes" in caplog.text


@pytest.mark.parametrize("filler", [0.0, -9.999e36])
def test_unfilled_coordinates_are_no_check(read, filler):
    assert_at(read(GRIDS["polar"][0], (filler, filler)), centroids(*GRIDS["polar"]))
