"""Lattices are recovered from centroids that pyproj made, and from real grids."""

import contextlib
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import pytest

from downscaler.geometry.lattice import LatticeError
from downscaler.geometry.recovery import recover_lattice

LAMBERT = "+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000"
ALBERS = "+proj=aea +lat_1=29.5 +lat_2=45.5 +lat_0=23 +lon_0=-96 +ellps=GRS80"
POLAR = "+proj=stere +lat_0=90 +lat_ts=45 +lon_0=-98 +R=6370000"
ALASKA = "+proj=lcc +lat_1=55 +lat_2=65 +lat_0=60 +lon_0=-175 +R=6370000"
MERCATOR = "+proj=merc +lon_0=-100 +ellps=WGS84"
UTM = "+proj=utm +zone=17 +ellps=WGS84"
ROTATED_POLE = "+proj=ob_tran +o_proj=eqc +o_lat_p=40 +lon_0=10 +R=6370000"


@dataclass(frozen=True)
class Grid:
    projection: str
    centre: tuple[float, float]
    shape: tuple[int, int]
    cell_km: float
    turn_degrees: float = 0
    aspect: float = 1

    def degrees(self, rows, columns):
        projection = pyproj.Proj(self.projection)
        east = (columns - (self.shape[1] - 1) / 2) * self.aspect
        north = rows - (self.shape[0] - 1) / 2
        z = (east + 1j * north) * 1000 * self.cell_km * np.exp(1j * np.radians(self.turn_degrees))
        x, y = projection(*self.centre[::-1])
        return projection(x + z.real, y + z.imag, inverse=True)[::-1]

    def centroids(self, rng, mask=None):
        rows, columns = np.nonzero(np.ones(self.shape) if mask is None else mask)
        order = rng.permutation(rows.size)
        rows, columns = rows[order], columns[order]
        return *np.round(self.degrees(rows, columns), 3), rows, columns


GRIDS = {
    "lambert 12 km": Grid(LAMBERT, (40, -97), (299, 459), 12),
    "lambert 36 km": Grid(LAMBERT, (42, -97), (148, 172), 36),
    "lambert 108 km": Grid(LAMBERT, (40, -97), (50, 60), 108),
    "lambert 1 km": Grid(LAMBERT, (34, -118), (200, 240), 1),
    "lambert strip": Grid(LAMBERT, (40, -97), (2, 150), 36),
    "albers": Grid(ALBERS, (38, -96), (150, 240), 20),
    "hemisphere": Grid(POLAR, (90, 0), (187, 187), 108),
    "polar, off the pole": Grid(POLAR, (62, -110), (90, 120), 27),
    "date line": Grid(ALASKA, (58, 179), (80, 130), 9),
    "mercator": Grid(MERCATOR, (20, -157), (70, 90), 4),
    "mercator, wide": Grid(MERCATOR, (10, -100), (160, 300), 108),
    "mercator, turned": Grid(MERCATOR, (45, -80), (70, 90), 36, turn_degrees=10),
    "utm": Grid(UTM, (34, -82), (120, 90), 2),
    "southern": Grid("+proj=utm +zone=55 +south +ellps=WGS84", (-35, 147), (60, 70), 3),
    "rotated pole": Grid(ROTATED_POLE, (50, 10), (103, 106), 50),
    "turned": Grid(LAMBERT, (36, -100), (60, 80), 4, turn_degrees=-35),
    "oblong cells": Grid(LAMBERT, (36, -90), (80, 40), 4, aspect=3),
}


def ragged_mask(shape, rng, mainland=0.75):
    """A lobed mainland with holes, and islands towards the corners, far offshore."""
    rows, columns = np.indices(shape)
    z = (2 * columns / shape[1] - 1) + 1j * (2 * rows / shape[0] - 1)
    lobes = sum(np.cos(k * np.angle(z) + rng.uniform(0, 7)) for k in (2, 3, 5, 11))
    coast = mainland + 0.08 * lobes
    mask = (np.abs(z) < coast) & (rng.random(shape) > 0.05)
    inner = mask[shape[0] // 8 : -shape[0] // 8, shape[1] // 8 : -shape[1] // 8]
    inner[:3, :2] = inner[-1, -1] = inner[-4:, 0] = True
    return mask


def assert_numbered(lattice, rows, columns):
    np.testing.assert_array_equal(lattice.rows, rows - rows.min())
    np.testing.assert_array_equal(lattice.columns, columns - columns.min())
    np.testing.assert_array_equal(
        lattice.locate(lattice.latitude, lattice.longitude), np.arange(rows.size)
    )


@pytest.mark.parametrize("name", [name for name in GRIDS if name != "hemisphere"])
@pytest.mark.parametrize("clipped", [False, True])
def test_rows_columns_and_containing_cells_are_the_projections(name, clipped):
    grid, rng = GRIDS[name], np.random.default_rng(1)
    mask = np.ones(grid.shape, dtype=bool)
    if clipped and min(grid.shape) > 2:
        mask = ragged_mask(grid.shape, rng)
    latitude, longitude, rows, columns = grid.centroids(rng, mask)
    lattice = recover_lattice(latitude, longitude)
    assert_numbered(lattice, rows, columns)

    # Points up to 0.45 of a cell from a centre, in the grid and in a border two cells wide.
    truth = np.pad(np.full(grid.shape, -1), 2, constant_values=-1)
    truth[rows + 2, columns + 2] = np.arange(rows.size)
    cells = np.indices(truth.shape).reshape(2, -1) - 2
    points = grid.degrees(*(cells + rng.uniform(-0.45, 0.45, cells.shape)))
    np.testing.assert_array_equal(lattice.locate(*points), truth.ravel())


@pytest.mark.parametrize("name", ["lambert 36 km", "albers", "utm"])
def test_remote_islands_are_numbered_rightly_or_refused(name):
    grid, rng = GRIDS[name], np.random.default_rng(14)
    recovered = 0
    for mainland in (0.2, 0.35, 0.5, 0.65, 0.8):
        mask = ragged_mask(grid.shape, rng, mainland)
        latitude, longitude, rows, columns = grid.centroids(rng, mask)
        with contextlib.suppress(LatticeError):
            assert_numbered(recover_lattice(latitude, longitude), rows, columns)
            recovered += 1
    assert recovered > 0


def test_a_hemisphere_is_recovered_up_to_a_quarter_turn():
    latitude, longitude, rows, columns = GRIDS["hemisphere"].centroids(np.random.default_rng(2))
    truth = np.empty((187, 187), dtype=int)
    truth[rows, columns] = np.arange(rows.size)
    index = recover_lattice(latitude, longitude).index
    assert any(np.array_equal(index, np.rot90(truth, turns)) for turns in range(4))


@pytest.mark.parametrize("cell_km", [1, 4, 12, 108])
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 3), (7, 2), (5, 6)])
def test_tiny_grids(cell_km, shape):
    rng = np.random.default_rng(3)
    for _ in range(20):
        grid = Grid(LAMBERT, (rng.uniform(25, 50), rng.uniform(-125, -70)), shape, cell_km)
        latitude, longitude, rows, columns = grid.centroids(rng)
        lattice = recover_lattice(latitude, longitude)
        assert_numbered(lattice, rows, columns)
        assert lattice.resolution_km == pytest.approx(cell_km, rel=0.1)


def test_a_diamond_is_not_taken_for_a_chessboard():
    grid = Grid(MERCATOR, (0, -100), (3, 3), 12, turn_degrees=45)
    assert recover_lattice(*grid.centroids(np.random.default_rng(4))[:2]).shape == (3, 3)


def test_an_islet_in_the_middle_does_not_mislead():
    grid = Grid(LAMBERT, (44, -86), (120, 120), 1)
    mask = np.hypot(*(np.indices(grid.shape) - 60)) > 45
    mask[60, 60] = mask[61, 61] = True
    latitude, longitude, rows, columns = grid.centroids(np.random.default_rng(5), mask)
    assert_numbered(recover_lattice(latitude, longitude), rows, columns)


@pytest.mark.parametrize(
    ("south", "west", "steps", "shape"),
    [
        (25, -125, (0.5, 0.625), (50, 90)),
        (60, 10, (1 / 120, 1 / 24), (100, 80)),
        (-20, 170, (0.25, 0.25), (60, 100)),
        (30, 240, (0.1, 0.1), (40, 50)),
        (-89.5, -179.375, (1, 1.25), (180, 288)),
        (-90, -180, (2, 2.5), (91, 144)),
    ],
)
@pytest.mark.parametrize("clipped", [False, True])
def test_latitude_longitude_grids(south, west, steps, shape, clipped):
    rng = np.random.default_rng(6)
    clipped = clipped and shape[1] * steps[1] < 360
    rows, columns = np.nonzero(ragged_mask(shape, rng) if clipped else np.ones(shape))
    latitude, longitude = south + steps[0] * rows, west + steps[1] * columns
    lattice = recover_lattice(latitude.round(3), longitude.round(3))
    assert_numbered(lattice, rows, columns)
    north, east = rng.uniform(-0.48, 0.48, (2, rows.size))
    cells = lattice.locate(
        np.clip(latitude + north * steps[0], -90, 90),
        (longitude + east * steps[1] + 180) % 360 - 180,
    )
    np.testing.assert_array_equal(cells, np.arange(rows.size))


def test_a_global_grid_holds_every_point():
    rows, columns = np.indices((180, 1080)).reshape(2, -1)
    lattice = recover_lattice(rows - 89.5, np.round(columns / 3, 3))
    longitude = np.append(np.linspace(179.8, 179.9, 5001), [-180, 0, 180, 360])
    for latitude in (-90, 0, 90):
        assert (lattice.locate(latitude, longitude) >= 0).all()


def test_order_does_not_change_a_bit():
    rng = np.random.default_rng(7)
    latitude, longitude, _, _ = GRIDS["turned"].centroids(rng)
    order = rng.permutation(latitude.size)
    as_given = recover_lattice(latitude, longitude)
    shuffled = recover_lattice(latitude[order], longitude[order])
    assert as_given.resolution_km == shuffled.resolution_km
    np.testing.assert_array_equal(
        as_given.chart(latitude, longitude), shuffled.chart(latitude, longitude)
    )


@pytest.mark.parametrize("name", ["lambert 108 km", "lambert strip", "utm", "mercator"])
def test_distant_points_never_alias_into_the_grid(name):
    grid, rng = GRIDS[name], np.random.default_rng(8)
    lattice = pickle.loads(pickle.dumps(recover_lattice(*grid.centroids(rng)[:2])))
    latitude = np.append(rng.uniform(-90, 90, 200_000), -lattice.latitude)
    longitude = np.append(rng.uniform(-180, 180, 200_000), lattice.longitude + 180)
    cells = lattice.locate(latitude, longitude)
    hit = cells >= 0
    metres = pyproj.Geod(ellps="WGS84").inv(
        longitude[hit], latitude[hit], lattice.longitude[cells[hit]], lattice.latitude[cells[hit]]
    )[2]
    assert metres.max() < 750 * grid.cell_km  # half the diagonal


@pytest.mark.parametrize("cell", [(30, 40), (0, 0), (12, 70)])
def test_a_displaced_centroid_is_named(cell):
    grid = GRIDS["turned"]
    latitude, longitude, rows, columns = grid.centroids(np.random.default_rng(9))
    moved = np.flatnonzero((rows == cell[0]) & (columns == cell[1]))[0]
    latitude[moved], longitude[moved] = np.round(grid.degrees(cell[0] + 0.4, cell[1]), 3)
    with pytest.raises(LatticeError, match=f"{latitude[moved]:g}, longitude {longitude[moved]:g}"):
        recover_lattice(latitude, longitude)


@pytest.mark.parametrize("name", ["turned", "lambert 36 km", "mercator"])
@pytest.mark.parametrize("stray", [(0, 0), (35, 97)])
def test_a_distant_centroid_is_named(name, stray):
    latitude, longitude, _, _ = GRIDS[name].centroids(np.random.default_rng(10))
    latitude[0], longitude[0] = stray
    with pytest.raises(LatticeError, match="latitude {}, longitude {} ".format(*stray)):
        recover_lattice(latitude, longitude)


@pytest.mark.parametrize("name", ["turned", "mercator"])
@pytest.mark.parametrize("shift", [0, 0.001])
def test_two_centroids_in_one_cell_are_refused(name, shift):
    latitude, longitude, _, _ = GRIDS[name].centroids(np.random.default_rng(11))
    with pytest.raises(LatticeError, match="one cell"):
        recover_lattice(
            np.append(latitude, latitude[0] + shift), np.append(longitude, longitude[0])
        )


@pytest.mark.parametrize("count", [8, 30, 1000])
def test_scattered_points_are_refused(count):
    rng = np.random.default_rng(12)
    for span in (0.5, 5, 25) * 5:
        with pytest.raises(LatticeError, match="centroid"):
            recover_lattice(*(np.array([[25], [-110]]) + rng.uniform(0, span, (2, count))).round(3))


def test_nested_grids_are_refused():
    rng = np.random.default_rng(13)
    coarse = Grid(LAMBERT, (36, -90), (40, 40), 12).centroids(rng)[:2]
    fine = Grid(LAMBERT, (36, -90), (20, 20), 5).centroids(rng)[:2]
    with pytest.raises(LatticeError, match="no regular grid"):
        recover_lattice(*np.hstack([coarse, fine]))


@pytest.mark.parametrize(
    ("latitude", "longitude", "message"),
    [
        ([30, 31], [-90, -90], "at least 2 by 2"),
        ([30, 31, 32, 33, 34], [-90] * 5, "at least 2 by 2"),
        ([-100, -100, -101, -101], [30, 31, 30, 31], "swapped"),
        ([30, 30, 31, np.nan], [30, 31, 30, 31], "no place on earth"),
    ],
)
def test_what_is_no_grid_is_refused(latitude, longitude, message):
    with pytest.raises(LatticeError, match=message):
        recover_lattice(latitude, longitude)


def test_the_national_grid(real_data):
    cells = pd.read_csv(real_data / "conus_12km" / "ozone_field.csv.gz")
    lattice = recover_lattice(cells.latitude.round(3), cells.longitude.round(3))
    assert_numbered(lattice, cells.row.to_numpy(), cells.column.to_numpy())
    assert lattice.resolution_km == pytest.approx(12, rel=0.01)


def test_the_eastern_grid(real_data):
    cells = pd.read_csv(real_data / "ozone_east_2005" / "CMAQ.csv")
    lattice = recover_lattice(cells.Latitude, cells.Longitude)
    assert lattice.shape == (240, 279)
    assert (lattice.index >= 0).all()


def test_the_atlanta_grid(real_data):
    cells = pd.read_csv(real_data / "pm25_atlanta_2004" / "cmaq.csv")
    cells = cells.drop_duplicates(["latitude", "longitude"])
    lattice = recover_lattice(cells.latitude, cells.longitude)
    assert lattice.index.size == 2400
    assert lattice.resolution_km == pytest.approx(12, rel=0.01)
