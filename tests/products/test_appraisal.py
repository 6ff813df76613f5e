"""Mean bias, species' means, bands and variograms, each against an answer found another way."""

import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from planted import CELL_KM, SHAPE, Planted, waves_between
from projects import DATES, ROOT, Project
from scipy.spatial.distance import cdist

from downscaler.geometry.sphere import to_xyz
from downscaler.products.appraisal.regions import REGIONS, regions_of
from downscaler.products.appraisal.species_means import total_among
from downscaler.stats.covariances.variogram import Variogram, empirical, exponential
from downscaler.stats.regression.least_squares import least_squares

BIASES, PLACE = ["Additive_Bias", "Multiplicative_Bias"], ["Latitude", "Longitude"]
NAMES, SHORT = ["PM25", "SO4", "EC"], {"draws": 20, "burn": 10}
STATIONS = {"path": "stations.csv", "columns": {"species": "Species"}}
MODEL = {"name": "multivariate", "transform": "log", "spatial": False}


def predictions(project):
    files = sorted(project.out.glob("RESULTS/Predictions_*.csv"))
    return pd.concat(pd.read_csv(path).assign(Date=path.stem[-10:]) for path in files)


def two_days_earlier(project):
    for name in ("stations.csv", "grid.csv"):
        project.edit(
            name, lambda rows: rows.assign(Date=pd.to_datetime(rows["Date"]) - pd.Timedelta(days=2))
        )


@pytest.mark.slow
def test_mean_bias_is_the_mean_of_the_days_in_each_period_and_either_layout(project):
    two_days_earlier(project)
    project.fit(output={"bias": True}, mcmc=SHORT)
    table, days = project.read("TABLES/mean_bias.csv"), predictions(project)
    periods = {
        "all": ("06-29", "07-03"),
        "2020Q2": ("06-29", "06-30"),
        "2020Q3": ("07-01", "07-03"),
    }
    assert list(table["Period"].unique()) == list(periods)
    for period, ends in periods.items():
        rows, (start, end) = table[table["Period"] == period], (f"2020-{end}" for end in ends)
        by_place = days[days["Date"].between(start, end)].groupby(PLACE, sort=False)
        expected = by_place[BIASES].mean().reset_index()
        np.testing.assert_allclose(rows[PLACE + BIASES], expected, rtol=1e-6)
        assert list(rows["Days"]) == list(by_place.size())
        assert {*rows["Start"], *rows["End"]} == {start, end}
    project.fit("--overwrite", output={"bias": True, "layout": "one_file"}, mcmc=SHORT)
    pd.testing.assert_frame_equal(project.read("TABLES/mean_bias.csv"), table, rtol=1e-5)


def test_mean_bias_keeps_labels_and_needs_no_refit(project):
    text = 'Name,Latitude,Longitude\n007,33,-86\n"a,b",34,-85\nfar,60,10\n'
    (project.folder / "places.csv").write_text(text)
    prediction = {"locations": "file", "path": "places.csv", "labels": ["Name"]}
    sections = {"output": {"bias": True}, "mcmc": SHORT, "prediction": prediction}
    project.fit(**sections)
    table = project.read("TABLES/mean_bias.csv")
    assert list(table["Name"]) == ["007", "a,b", "far"] and list(table["Days"]) == [5, 5, 0]
    assert list(table["Additive_Bias"].isna()) == [False, False, True]

    (project.out / "TABLES/mean_bias.csv").unlink()
    (project.out / f"RESULTS/Predictions_{DATES[0]}.csv").unlink()
    said = project.fit(run={"workers": 1, "dates": [DATES[1], DATES[4]]}, **sections).output
    assert f"leaves out {DATES[0]}" in said and project.record["days"]["fitted"] == 0
    assert list(project.read("TABLES/mean_bias.csv")["Days"]) == [4, 4, 0]


def test_paired_sites_average_over_their_own_days(project):
    stations = {"path": "paired.csv", "columns": {"value": "Value", "model": "Model"}}
    sections = {"grid": None, "prediction": {"locations": "stations"}, "output": {"bias": True}}
    project.fit(stations=stations, mcmc=SHORT, **sections)
    table = project.read("TABLES/mean_bias.csv").set_index(PLACE).sort_index()
    sites = predictions(project).groupby(PLACE)
    np.testing.assert_allclose(table[BIASES], sites[BIASES].mean(), rtol=1e-6)
    assert list(table["Days"]) == list(sites["Date"].nunique()) and table["Days"].nunique() > 1


def test_cities_on_either_side_of_a_border_get_their_own_regions():
    cities = {
        "Northeast": [(40.71, -74.0), (38.35, -81.63), (42.13, -80.09)],
        "Great Lakes": [(41.88, -87.65), (39.16, -84.5), (46.54, -87.42)],
        "Atlantic": [(25.77, -80.2), (35.23, -80.84), (32.5, -84.9)],
        "South": [(38.2, -85.7), (38.63, -90.3), (39.0, -84.6)],
        "West": [(39.53, -119.81), (32.31, -106.78), (47.66, -117.43)],
        None: [(31.85, -106.4), (47.68, -116.78), (43.65, -79.38), (30, -70), (48.86, 2.35)],
    }
    for region, places in cities.items():
        assert {[*REGIONS, None][k] for k in regions_of(*np.transpose(places))} == {region}


def test_other_is_made_only_of_a_total_and_its_parts():
    assert total_among(["EC", "PM2.5", "PM25_SO4"]) == 1
    for names in (["PM25"], ["EC", "OC"], ["PM25", "O3"], ["PM25", "PM10"], ["PM25", "OC", "OM"]):
        assert total_among(names) is None


def test_species_means_are_those_of_the_files(tmp_path):
    shutil.copytree(ROOT / "sample_data" / "species", tmp_path, dirs_exist_ok=True)
    two_days_earlier(project := Project(tmp_path))
    project.fit(stations=STATIONS, model=MODEL | {"species": {n: n for n in NAMES}}, mcmc=SHORT)
    table = project.read("TABLES/species_means.csv").set_index(["region", "season", "species"])
    grid = pd.read_csv(tmp_path / "grid.csv").melt(["Date", *PLACE], NAMES, "Species", "Value")
    sources = {"model_output": grid, "monitors": pd.read_csv(tmp_path / "stations.csv")}
    sources["prediction"] = predictions(project).rename(columns={"Prediction": "Value"})
    for source, rows in sources.items():
        rows["season"] = np.where(rows["Date"] < "2020-07", "2020Q2", "2020Q3")
        regions = np.array([*REGIONS, ""])[regions_of(*rows[PLACE].to_numpy().T)]
        for region in ("All", "Atlantic", "South"):
            in_region = rows if region == "All" else rows[regions == region]
            means = in_region.pivot_table("Value", "season", "Species")
            means["Other"] = means["PM25"] - means["SO4"] - means["EC"]
            written = table[source].xs(region).unstack()
            np.testing.assert_allclose(written, means[written.columns], rtol=2e-5)
            assert written.shape == (2, 4)


def test_bands_recover_slopes_planted_in_them_and_leave_only_the_noise(tmp_path):
    def observe(fields, rng):
        a, b = fields["A"], fields["B"]
        width, noise = np.pi / 5, rng.normal(0, [[[0.01]], [[0.03]]], (2, *SHAPE))
        first = 0.9 * waves_between(a, 0, width) - 0.5 * waves_between(b, 2 * width, 3 * width)
        return {"A": first + noise[0], "B": 1 + 0.7 * waves_between(a, 4 * width, 9) + noise[1]}

    project = Planted.write(tmp_path, observe)
    project.run(spatial=False)
    table = project.read("TABLES/species_bands.csv").set_index(["observed", "modelled", "band"])
    expected = pd.Series(0.0, table.index)
    expected["A", "A", 1], expected["A", "B", 3] = 0.9, -0.5
    expected[[("B", "A", band) for band in (5, 6, 7)]] = 0.7
    assert len(table) == 28  # a small grid has no wave in the eighth band
    assert abs(table["slope"] - expected).max(skipna=False) < 0.05
    edges = table.loc[("A", "B", 3), ["shortest_km", "longest_km"]]
    assert list(edges) == pytest.approx([10 * CELL_KM / 3, 10 * CELL_KM / 2], rel=0.02)
    share = np.pi * (0.3**2 - 0.2**2)  # of white noise's variance, in the third band
    assert table["standardised"]["A", "B", 3] == pytest.approx(-0.5 * 0.3 * share**0.5, rel=0.1)

    bins = project.read("TABLES/species_variograms.csv").groupby("species")
    for (_, rows), sd in zip(bins, (0.01, 0.03), strict=True):
        level = np.average(rows["semivariance"], weights=rows["pairs"])
        assert level == pytest.approx(sd**2, rel=0.15)


@pytest.mark.slow
def test_a_fits_variograms_pair_one_species_on_one_day(tmp_path):
    """The residuals are a shift of each day's own, which no pair within a day can see."""

    def observe(fields, rng):
        shift, noise = rng.normal(0, 0.5), rng.normal(0, 0.1, SHAPE)
        return {"A": fields["A"] + shift + noise, "B": fields["B"] + 3 * noise}

    project = Planted.write(tmp_path, observe, days=30, sites=60)
    project.run(spatial=False)
    bins = project.read("TABLES/species_variograms.csv").groupby("species")
    first, second = (np.average(b["semivariance"], weights=b["pairs"]) for _, b in bins)
    assert first < 0.05 and second == pytest.approx(0.09, rel=0.15)


def test_the_empirical_variogram_is_that_of_a_loop_over_pairs():
    rng = np.random.default_rng(0)
    fields = [(rng.uniform(0, 9, (n, 3)), rng.normal(size=n)) for n in (12, 1, 7)]
    pairs = pd.DataFrame(
        (np.linalg.norm(xyz[i] - xyz[j]), (z[i] - z[j]) ** 2 / 2)
        for xyz, z in fields
        for i, j in combinations(range(len(z)), 2)
    )
    edges = np.array([0, 1e-3, 3, 5, 8])
    bins, variogram = (
        pairs.groupby(pd.cut(pairs[0], edges), observed=True),
        empirical(fields, edges),
    )
    np.testing.assert_allclose(np.c_[variogram.distances, variogram.semivariances], bins.mean())
    assert list(variogram.pairs) == list(bins.size())


def test_the_curve_recovers_a_simulated_covariance_and_finds_no_range_where_none_is():
    rng = np.random.default_rng(0)
    xyz = to_xyz(*rng.uniform([32, -90], [40, -80], (150, 2)).T)
    root = np.linalg.cholesky(2 * np.exp(-3 * cdist(xyz, xyz) / 200) + 0.5 * np.eye(150))
    fields = [(xyz, root @ rng.normal(size=150)) for _ in range(300)]
    variogram = empirical(fields, 500 * np.linspace(0, 1, 16) ** 2)
    fit = exponential(variogram)
    assert [fit.nugget, fit.partial_sill, fit.range_km] == pytest.approx([0.5, 2, 200], rel=0.15)
    for shape in (np.ones_like(variogram.distances), variogram.distances):
        assert np.isnan(
            exponential(Variogram(variogram.distances, variogram.pairs, shape)).range_km
        )


def test_least_squares_gives_no_slope_that_it_cannot_tell():
    x = np.random.default_rng(0).normal(size=20)
    fit = least_squares(np.c_[x, np.full(20, 0.1)], 1 + 2 * x)
    np.testing.assert_allclose(fit.slopes, [2, np.nan])
    assert np.isnan(least_squares(np.c_[x, 3 * x], x).slopes).all()
    assert least_squares(x[:3, None], x[:3]) is None
