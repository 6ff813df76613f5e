"""Places, charts, scales and sheets."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from projects import DATES
from scipy.spatial import KDTree

from downscaler.geometry.recovery import recover_lattice
from downscaler.reporting.mapping.atlas import Atlas
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.places import MapPlaces
from downscaler.reporting.mapping.scales import round_ticks
from downscaler.reporting.mapping.sheets import columns_at
from downscaler.reporting.run_folder import RunFolder

TARIFA, ROCA = (36.01, -5.61), (38.78, -9.5)


def atlas_of(project):
    return Atlas(RunFolder(project.out, ".downscaler"))


def graticule(latitudes, longitudes):
    return np.stack(np.meshgrid(latitudes, longitudes), -1).reshape(-1, 2)


def iberia(kind):
    if kind != "lambert":
        cells = graticule(np.arange(35, 44, 0.25), np.arange(-10, 3, 0.25))
        return np.column_stack([cells[:, 0], cells[:, 1] % 360]) if kind == "to 360" else cells
    lambert = pyproj.Proj(proj="lcc", lat_1=35, lat_2=45, lat_0=39, lon_0=-4)
    metres = graticule(*[np.arange(-6e5, 6e5, 3e4)] * 2)
    return np.column_stack(lambert(*metres.T, inverse=True)[::-1])


@pytest.mark.parametrize("kind", ["degrees", "to 360", "lambert", "points"])
def test_europe_has_its_coasts_where_they_are(kind):
    cells = iberia(kind)
    chart = (
        MapChart.around(cells) if kind == "points" else MapChart.of_grid(recover_lattice(*cells.T))
    )
    coast = KDTree(chart.outlines[np.isfinite(chart.outlines[:, 0])])
    tarifa, roca, madrid = chart.plane(np.array([TARIFA, ROCA, (40.42, -3.7)]))
    assert max(coast.query([tarifa, roca])[0]) < 8
    assert coast.query(madrid)[0] > 200
    assert roca - tarifa == pytest.approx([-335, 315], abs=25)


def test_no_outline_crosses_a_global_map():
    chart = MapChart.of_grid(
        recover_lattice(*graticule(np.arange(-88, 90, 4), np.arange(0, 360, 5)).T)
    )
    assert np.nanmax(abs(np.diff(chart.outlines[:, 0]))) < chart.span_km / 20


@pytest.mark.parametrize(
    ("ends", "ticks"),
    [
        ((23.7, 68.2), [20, 30, 40, 50, 60, 70]),
        ((0.031, 0.069), [0.03, 0.04, 0.05, 0.06, 0.07]),
        ((0, 0), [-0.1, -0.05, 0, 0.05, 0.1]),
    ],
)
def test_ticks_are_round(ends, ticks):
    assert round_ticks(*ends) == ticks


def test_places_that_come_and_go_or_coincide_keep_their_own_values():
    first = pd.DataFrame({"Latitude": [1.0, 2, 2], "Longitude": 5.0, "Prediction": [10.0, 20, 21]})
    second = pd.DataFrame({"Latitude": [3.0, 2], "Longitude": 5.0, "Prediction": [30.0, 22]})
    places = MapPlaces.of(MapChart.around(np.array([[2.0, 5.0]])), [first, second])
    assert places.positions[:, 0].tolist() == [1, 2, 2, 3]
    columns = [columns_at(places, table)["Prediction"] for table in (first, second)]
    np.testing.assert_array_equal(columns, [[10, 20, 21, np.nan], [np.nan, 22, np.nan, 30]])


def test_county_means_are_polygons_with_the_weighted_mean_of_cmaq(project):
    rows = ["131759501001,1,32.4,-82.9", "131759501002,3,32.6,-83.4", "010010201001,5,32.5,-86.6"]
    (project.folder / "groups.txt").write_text(
        "\n".join(["GEOID,POPULATION,INTPTLAT,INTPTLONG", *rows])
    )
    prediction = {"locations": "block_groups", "path": "groups.txt"}
    project.fit(model={"name": "cmaq"}, prediction=prediction, areas={"by": "county"})
    areas, points, _ = atlas_of(project).sheets
    assert areas.places.names == [
        "Autauga County, Alabama (01001)",
        "Laurens County, Georgia (13175)",
    ]
    assert areas.places.rings.owners.tolist() == [0, 1]
    means = project.read("RESULTS/Areas.csv").query("Date == @DATES[2]")["Prediction"]
    assert areas.read(DATES[2])["CMAQ"] == pytest.approx(list(means), abs=0.04)
    assert len(set(points.read(DATES[2])["CMAQ"])) == 3


def test_paired_locations_have_their_own_model_values(project):
    paired = {"columns": {"date": "Date", "model": "Model"}}
    rows = pd.read_csv(project.folder / "paired.csv").eval("Latitude = Latitude + 0.1")
    rows.to_csv(project.folder / "places.csv", index=False)
    prediction = paired | {"locations": "file", "path": "places.csv"}
    project.fit(stations=paired | {"path": "paired.csv"}, grid=None, prediction=prediction)
    shown = atlas_of(project).sheets[0].read(DATES[0])["CMAQ"]
    expected = rows.query("Date == @DATES[0]")["Model"]
    assert shown[: len(expected)] == pytest.approx(list(expected), abs=0.04)


@pytest.mark.parametrize("labels", [["Observed", "CMAQ"], ["County Name", "County State"]])
def test_a_user_s_labels_name_dots_whatever_they_are_called(labels, project):
    rows = pd.DataFrame([["Laurens County", "Georgia"]] * 2 + [["=1", "007"]], columns=labels)
    rows.assign(Latitude=[32.4, 32.5, 33], Longitude=-83).to_csv(project.folder / "at.csv")
    project.fit(prediction={"locations": "file", "path": "at.csv", "labels": labels})
    places = atlas_of(project).sheets[0].places
    assert places.names == ["Laurens County, Georgia"] * 2 + ["=1, 007"]
    assert places.shapes is None


def test_a_day_whose_csv_was_removed_is_still_mapped(project):
    project.fit()
    path = project.out / f"RESULTS/Predictions_{DATES[1]}.csv"
    expected = pd.read_csv(path)["Prediction"]
    path.unlink()
    shown = atlas_of(project).sheets[0].read(DATES[1])["Prediction"]
    assert shown == pytest.approx(list(expected), abs=0.04)
