"""Projections are named from centroids alone."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from downscaler.geometry.projection_fit import identify_projection
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz


@pytest.mark.parametrize("decimals", [3, 6])
@pytest.mark.parametrize(
    ("definition", "name"),
    [
        ("lcc +lat_1=25 +lat_2=40 +lat_0=34 +lon_0=110.37", "lambert_conformal_conic"),
        ("lcc +lat_1=-20 +lat_2=-40 +lat_0=-30 +lon_0=175", "lambert_conformal_conic"),
        ("stere +lat_0=90 +lat_ts=60 +lon_0=-98", "polar_stereographic"),
        ("merc +lon_0=-157 +y_0=-2e6", "mercator"),
        ("tmerc +lon_0=-81 +lat_0=35", "transverse_mercator"),
    ],
)
def test_the_family_is_found(definition, name, decimals):
    y, x = 36e3 * (np.indices((40, 50)).reshape(2, -1) - 14.5)
    east, north = pyproj.Proj(f"+proj={definition} +R=6370000")(x, y, inverse=True)
    chart = identify_projection(recover_lattice(north.round(decimals), east.round(decimals)))
    assert chart.grid_mapping()["grid_mapping_name"] == name


@pytest.mark.parametrize("name", ["conus_12km/ozone_field.csv.gz", "ozone_east_2005/CMAQ.csv"])
def test_real_grids_are_lambert_at_12_km(real_data, name):
    table = pd.read_csv(real_data / name).rename(columns=str.lower)
    chart = identify_projection(recover_lattice(table.latitude, table.longitude))
    assert "+lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97.0 " in chart.definition
    # The national file was drawn on an ellipsoid, whose size stretches its cells by 13 m.
    assert (chart.width_m, chart.height_m) == pytest.approx((12_000, 12_000), abs=15)
    lattice = recover_lattice(table.latitude, table.longitude)
    places = chart.degrees(lattice.rows, lattice.columns)
    apart_km = to_xyz(*places) - to_xyz(lattice.latitude, lattice.longitude)
    assert np.linalg.norm(apart_km, axis=1).max() < 0.008  # 0.00005 degrees each way
