import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from people import MEAN, at_points, points, result
from projects import DATES, downscale
from scipy.spatial.distance import cdist

from downscaler.geometry.sphere import to_xyz
from downscaler.stats.distributions.transforms import TRANSFORMS

DAY = {"workers": 1, "dates": [DATES[0], DATES[0]]}


def dense_draws(project, rows, transform):
    """The joint posterior of `kriging` at the points, draw by draw from its file of draws."""
    stations = pd.read_csv(project.folder / "stations.csv").query("Date == @DATES[0]")
    read, xyz = to_xyz(stations["Latitude"], stations["Longitude"]), to_xyz(*rows.T)
    y, scale = TRANSFORMS[transform].forward(stations["Value"].to_numpy()), TRANSFORMS[transform]
    decay, rng, draws_by_state = (
        3 / project.read("days.csv")["range_km"][0],
        np.random.default_rng(0),
        [],
    )
    near, across, among = (
        np.exp(-decay * cdist(*pair)) for pair in ((read, read), (xyz, read), (xyz, xyz))
    )
    (chain,) = (project.out / "MCMC").glob("*.csv")
    for draw in pd.read_csv(chain).itertuples():
        weights = across @ np.linalg.inv(near + draw.tau2 / draw.sigma2_beta0 * np.eye(len(y)))
        covariance = draw.sigma2_beta0 * (among - weights @ across.T) + draw.tau2 * np.eye(len(xyz))
        noise = rng.normal(size=(100, len(xyz))) @ np.linalg.cholesky(covariance).T
        draws_by_state.append(scale.inverse(draw.beta0 + weights @ (y - draw.beta0) + noise))
    return np.vstack(draws_by_state)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_areas_are_the_dense_joint_posterior(project, transform):
    rows, output = points(project), {"quantiles": [0.05, 0.95], "thresholds": 55}
    model = {"name": "kriging", "transform": transform}
    project.fit(model=model, output=output, run=DAY, **at_points(project, rows))
    areas = result(project, "Areas").set_index("Area")
    assert list(areas) == [
        *("Date", "Points", "Weight", "Prediction", "Uncertainty"),
        *("Quantile_0.05", "Quantile_0.95", "Exceedance_55", "Weight_Above_55"),
    ]
    drawn = dense_draws(project, rows[["latitude", "longitude"]].to_numpy(), transform)
    for town, members in rows.groupby("town"):
        area, mean = areas.loc[town], np.average(drawn[:, members.index], 1, members["population"])
        assert (area["Points"], area["Weight"]) == (len(members), members["population"].sum())
        assert area["Prediction"] == pytest.approx(mean.mean(), abs=0.03 * mean.std())
        assert area["Uncertainty"] == pytest.approx(mean.std(), rel=0.02)
        below = [np.mean(mean < area[f"Quantile_{level}"]) for level in (0.05, 0.95)]
        assert below == pytest.approx([0.05, 0.95], abs=0.008)
        assert area["Exceedance_55"] == pytest.approx(np.mean(mean > 55), abs=0.015)
        people = (drawn[:, members.index] > 55).mean(axis=0) @ members["population"]
        assert area["Weight_Above_55"] == pytest.approx(people, abs=0.01 * area["Weight"])


def test_an_area_of_one_point_is_that_point_on_days_and_in_summaries(project):
    output, model = {"quantiles": 0.9, "thresholds": 55}, {"name": "svw", "transform": "sqrt"}
    summaries = MEAN | {"top": {"statistic": "highest", "rank": 2, "period": "run", "levels": 55}}
    project.fit(
        model=model, output=output, summaries=summaries, **at_points(project, points(project))
    )
    point = result(project, f"Predictions_{DATES[0]}").iloc[0, 2:]
    assert (
        result(project, "Areas")
        .query("Area == 'lone'")
        .iloc[0][point.index]
        .equals(point.astype(object))
    )
    for name in summaries:
        areas = result(project, f"Summary_{name}_Areas")
        assert list(areas)[:5] == ["Start", "End", "Area", "Days", "Prediction"]
        point = result(project, f"Summary_{name}").iloc[0, 5:]
        assert list(areas.iloc[-1][point.index]) == pytest.approx(list(point), rel=1e-4)


@pytest.mark.parametrize(
    ("by", "names"), [("state", ["01", "04"]), ("County", ["01001", "01002", "04001", "04002"])]
)
def test_codes_keep_the_zeros_that_a_spreadsheet_drops(project, by, names):
    rows = points(project).astype({"GEOID": int})
    project.fit(run=DAY, output={"points": False}, **at_points(project, rows, by, weights="equal"))
    areas = result(project, "Areas")
    assert list(areas["Area"]) == names
    assert areas["Weight"].sum() == areas["Points"].sum() == len(rows)
    assert [path.name for path in (project.out / "RESULTS").iterdir()] == ["Areas.csv"]


def test_block_groups_become_counties_in_epas_layouts(project):
    rows = points(project)
    code = rows["GEOID"].str
    centers = {"STATEFP": code[:2], "COUNTYFP": code[2:5], "TRACTCE": code[5:], "BLKGRPCE": 1}
    rows.rename(columns=str.upper).assign(**centers).drop(columns=["TOWN", "GEOID"]).to_csv(
        project.folder / "groups.csv", index=False
    )
    output = {"formats": ["faqsd", "benmap"], "pollutant": "ozone"}
    prediction = {"locations": "block_groups", "path": "groups.csv"}
    project.fit(run=DAY, prediction=prediction, areas={"by": "county"}, output=output)
    at, areas = result(project, f"Predictions_{DATES[0]}"), result(project, "Areas")
    assert list(at["FIPS"]) == list(rows["GEOID"] + "1")
    totals = (at["Prediction"] * rows["population"]).groupby(code[:5]).sum()
    assert list(areas["Prediction"] * areas["Weight"]) == pytest.approx(list(totals), rel=1e-5)
    faqsd = result(project, "FAQSD")
    assert list(faqsd["FIPS"]) == list(areas["Area"])
    assert faqsd.iloc[:, 4:].to_numpy() == pytest.approx(areas.iloc[:, 4:].to_numpy())
    assert faqsd["Latitude"].between(rows["latitude"].min(), rows["latitude"].max()).all()
    assert result(project, "BenMAP_2020").iloc[:, :2].to_numpy().tolist() == [
        [1, 1],
        [1, 2],
        [4, 1],
        [4, 2],
    ]


def test_areas_without_weight_or_outside_the_grid_keep_their_rows(project):
    rows = points(project)
    rows.loc[rows["town"] == "A", "population"] = 0
    rows.loc[(rows["town"] == "B") | (rows.index == 2), "latitude"] = 10
    rows.loc[3, "town"] = "=1+1"
    said = project.fit(run=DAY, summaries=MEAN, **at_points(project, rows)).stderr
    assert all(text in said for text in ("A, have no weight", "B, lie wholly", "The worst is C"))
    areas = result(project, "Areas").set_index("Area")
    assert list(areas.index[areas["Prediction"].isna()]) == ["A", "B"]
    assert areas.index[0] == "'=1+1"
    used = rows.query("town == 'C' and latitude > 10")["population"]
    assert list(areas.loc["C", ["Points", "Weight"]]) == [len(used), used.sum()]
    assert list(result(project, "Summary_mean_Areas")["Lower"].isna()) == list(
        areas["Prediction"].isna()
    )


@pytest.mark.parametrize(
    ("change", "areas", "message"),
    [
        ({"population": -3}, {}, "points.csv, line 6, column 5 (population): '-3' is a negative"),
        ({"population": ""}, {}, "line 6, column 5 (population): an empty field is no weight"),
        ({"GEOID": "x"}, {"by": "county"}, "line 6, column 4 (GEOID): 'x' is not a FIPS code"),
        ({}, {"by": "ward"}, "has no column 'ward'"),
        ({}, {"weights": "children"}, "areas.weights: there is no column 'children'"),
        ({}, {"polygons": {"path": "a", "id": "b"}}, "exactly one of by and polygons"),
    ],
)
def test_bad_areas_are_refused(project, change, areas, message):
    rows = points(project).astype(object)
    for column, value in change.items():
        rows.loc[4, column] = value
    assert message in project.fit(code=2, **at_points(project, rows, **areas)).stderr


def halves(project):
    """West and east of the middle cell's centroid; a bow tie; and an island with no cell."""
    cells = pd.read_csv(project.folder / "grid.csv").drop_duplicates(["Latitude", "Longitude"])
    y, x = cells[["Latitude", "Longitude"]].sort_values("Longitude").iloc[len(cells) // 2]
    tie = shapely.Polygon([(x - 1, y - 1), (x + 1, y + 1), (x + 1, y - 1), (x - 1, y + 1)])
    shapes = [shapely.box(x - 9, y - 9, x, y + 9), shapely.box(x, y - 9, x + 9, y + 9), tie]
    return (
        cells,
        x,
        [*shapes, shapely.box(x + 20, y, x + 21, y + 1)],
        ["west", "east", "tie", "isle"],
    )


@pytest.mark.parametrize("name", ["a.geojson", "a.geojson.gz", "a.gpkg", "a.shp", "a.zip"])
def test_polygons_of_any_format_and_projection_hold_grid_cells(project, name):
    (cells, x, shapes, names), path = halves(project), project.folder / name
    if "json" in name:
        features = [
            {"type": "Feature", "properties": {"NAME": label}, "geometry": shape.__geo_interface__}
            for label, shape in zip(names, shapes, strict=True)
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features}).encode()
        path.write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    else:
        forward = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
        wkb = shapely.to_wkb(shapely.transform(shapes, forward, interleaved=False))
        shapefile = str(path).replace(".zip", ".shp")
        fields = [np.array(names, object)], ["NAME"]
        pyogrio.raw.write(shapefile, wkb, *fields, geometry_type="Polygon", crs="EPSG:3857")
        if name.endswith("zip"):
            with zipfile.ZipFile(path, "w") as archive:
                for ending in ("shp", "shx", "dbf", "prj"):
                    archive.write(path.with_suffix(f".{ending}"), f"inner/a.{ending}")
    said = project.fit(run=DAY, areas={"polygons": {"path": name, "id": "name"}}).stderr
    assert "1 invalid polygon(s) were repaired" in said
    assert "isle, hold no location" in said
    areas, at = (
        result(project, "Areas").set_index("Area"),
        result(project, f"Predictions_{DATES[0]}"),
    )
    assert areas.loc[["east", "west"], "Points"].sum() >= len(cells) - 1
    assert areas.loc["east", "Points"] == (cells["Longitude"] > x).sum()
    assert areas.loc["east", "Prediction"] == pytest.approx(
        at["Prediction"][at["Longitude"] > x].mean()
    )
    assert areas.loc["tie", "Points"] > 0 == areas.loc["isle", "Points"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<OGRVRTDataSource/>", "is in no known format"),
        ('{"type": "FeatureCollection", "feat', "can't be read as polygons"),
        ('{"type": "Feature", "properties": {"N": 1}, "geometry": %s}', "has no field NAME"),
        ('{"type": "Feature", "properties": {"NAME": 1}, "geometry": %s}', "areas.polygons.crs"),
    ],
)
def test_bad_polygons_are_refused(project, text, message):
    shape = shapely.to_geojson(shapely.box(0, 0, 5e5, 5e5))
    (project.folder / "a.json").write_text(text.replace("%s", shape))
    assert (
        message in project.fit(code=2, areas={"polygons": {"path": "a.json", "id": "NAME"}}).stderr
    )


@pytest.mark.parametrize("model", ["vna", "melding"])
def test_other_models_give_means_and_say_why_there_is_no_sd(project, model):
    rows = points(project)
    said = project.fit(model=model, run=DAY, mcmc={"draws": 50}, **at_points(project, rows)).stderr
    assert "have means, but no uncertainty" in said
    areas, at = result(project, "Areas"), result(project, f"Predictions_{DATES[0]}")
    assert areas["Prediction"] @ areas["Weight"] == pytest.approx(
        at["Prediction"] @ rows["population"]
    )
    assert areas["Uncertainty"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [("annual", "DesignValues"), ("species", "Summary_mean")]
)
def test_years_and_species_have_areas_too(tmp_path, kind, name):
    downscale("simulate", "--kind", kind, "--output", tmp_path)
    world = {"type": "Feature", "properties": {"N": "all"}}
    world["geometry"] = shapely.box(-179, -80, 179, 80).__geo_interface__
    (tmp_path / "all.json").write_text(json.dumps(world))
    keys = ["areas={polygons: {path: all.json, id: N}}", "mcmc={draws: 40, burn: 20}"]
    keys += ["summaries={mean: {statistic: mean, period: run}}", "output.report=true"]
    downscale("fit", tmp_path / "config.yaml", *(f"--set={key}" for key in keys))
    at, areas = (pd.read_csv(tmp_path / f"out/RESULTS/{name}{end}.csv") for end in ("", "_Areas"))
    means = at.groupby(list(at.filter(["Date", "Species"])), sort=False)["Prediction"].mean()
    assert list(areas["Prediction"]) == pytest.approx(list(means), rel=0.03)


def test_new_weights_refit_the_days(project):
    rows = points(project)
    project.fit(run=DAY, **at_points(project, rows))
    project.fit(run=DAY, **at_points(project, rows.assign(population=1)))
    assert result(project, "Areas")["Weight"].sum() == len(rows)
