"""Which locations an area's name stands for."""

import json

import pytest

from downscaler.dataset.areas import find_areas
from downscaler.dataset.sections import AreasSection, Prediction
from downscaler.errors import InputError
from downscaler.inputs.places.locations import read_locations
from downscaler.inputs.places.polygons import PolygonSource, read_polygons

PLACES = ["31.4,-88.2", "31.5,-88.1", "33.0,-82.8", "33.7,-84.4"]
COUNTIES = "County Washington Washington Washington Fulton"


@pytest.fixture
def areas(tmp_path):
    def members_by_name(by, *columns):
        rows = zip(["latitude,longitude", *PLACES], *(c.split(" ") for c in columns), strict=True)
        (tmp_path / "places.csv").write_text("".join(",".join(row) + "\n" for row in rows))
        prediction = Prediction(locations="file", path=tmp_path / "places.csv")
        area_set = find_areas(
            AreasSection(by=by), prediction, read_locations(prediction.source), None
        )
        members = (row.nonzero()[0].tolist() for row in area_set.members.toarray())
        return dict(zip(area_set.names, members, strict=True))

    return members_by_name


@pytest.mark.parametrize(
    "columns",
    [
        (COUNTIES, "GEOID 01129043900 01129044000 13303950100 13121000100"),
        (COUNTIES, "FIPS 1129 1129 13303 13121"),
        (COUNTIES, "GEO_ID 0500000US01129 0500000US01129 0500000US13303 0500000US13121"),
    ],
)
def test_counties_of_one_name_are_parted_by_their_codes(areas, caplog, columns):
    assert areas("county", *columns) == {"01129": [0, 1], "13303": [2], "13121": [3]}
    assert "'Washington'" in caplog.text


def test_or_by_their_states(areas):
    members = areas("County_Name", COUNTIES.replace("County", "County_Name"), "State AL AL GA GA")
    assert members == {"Washington, AL": [0, 1], "Washington, GA": [2], "Fulton, GA": [3]}


@pytest.mark.parametrize(
    "columns",
    [
        ["GEOID 011299501001 011299501002 133039501001 131210001001"],
        ["STATEFP 1 1 13 13", "COUNTYFP 129 129 303 121"],
    ],
)
@pytest.mark.parametrize("by", ["tract", "TRACTCE"])
def test_six_digit_tracts_are_parted(areas, by, columns):
    members = areas(by, f"{by} 950100 950100 950100 000100", *columns)
    assert members == {"01129950100": [0, 1], "13303950100": [2], "13121000100": [3]}


@pytest.mark.parametrize(
    "codes", ["GEOID 01129 01129 13303 13121", "GEOID 36518 36558 31082 30303"]
)
def test_names_that_are_unique_stay_and_zip_codes_are_no_counties(areas, caplog, codes):
    assert areas("county", "County A A B C", codes) == {"A": [0, 1], "B": [2], "C": [3]}
    assert not caplog.text


def test_a_namesake_without_its_code_is_refused(areas):
    with pytest.raises(InputError, match="more than one county labelled 'Washington', and 1 row"):
        areas("county", COUNTIES, "GEOID 01129 NA 13303 13121")


def test_with_nothing_to_part_them_distance_draws_a_warning(areas, caplog):
    assert areas("county", COUNTIES)["Washington"] == [0, 1, 2]
    assert "the points of 'Washington' span" in caplog.text


@pytest.mark.parametrize("missing", ["NA", "N/A", "n/a", "#N/A", "null", "."])
def test_every_spelling_of_missing_is_no_area(areas, caplog, missing):
    assert areas("town", f"town a {missing} a Nan-yang") == {"a": [0, 2], "Nan-yang": [3]}
    assert "1 of 4 locations are in no area" in caplog.text


@pytest.mark.parametrize("field", ["name", "id"])
@pytest.mark.parametrize(
    "names", [["2020/01/02", "2020/1/3"], ["10:30", "11:45"], ["2020-01-02T03:04Z", "2021-01-02"]]
)
def test_geojson_ids_stay_as_written(tmp_path, field, names):
    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    features = [
        {"type": "Feature", "geometry": square}
        | ({"id": name, "properties": {}} if field == "id" else {"properties": {field: name}})
        for name in names
    ]
    path = tmp_path / "areas.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert read_polygons(PolygonSource(path=path, id=field)).names.tolist() == names
