"""Held-out scores and surfaces on real monitors. docs/accuracy.md has the figures."""

import datetime

import numpy as np
import pandas as pd
import pytest
import real_sets
from held_out import summary_rows

import downscaler
from downscaler.evaluation.calendar import Calendar
from downscaler.evaluation.periods import PeriodSummary, Reporting
from downscaler.pipeline.preparation import prepare

pytestmark = pytest.mark.slow
BY_COLUMN = {"folds": "column"}


def fit(folder, data, model, transform="sqrt", **sections):
    model = {"name": model, "transform": transform} | sections.pop("keys", {})
    keys = data | {"model": model, "output": {"directory": folder / "out"}, "run": {"workers": 1}}
    result = downscaler.fit(downscaler.load_config(keys | sections), overwrite=True)
    assert not result.failed
    return result


@pytest.mark.parametrize(
    ("model", "lowest", "highest"),
    [("linear", 5.13, 5.19), ("svw", 0, 5.0), ("kriging", 5.22, 5.28)],
)
def test_eastern_ozone(real_data, tmp_path, model, lowest, highest):
    scores = fit(tmp_path, real_sets.east(real_data, tmp_path), model, validation=BY_COLUMN).scores
    assert lowest <= scores["rmse"][0] <= highest
    assert 0.93 <= scores["coverage"][0] <= 0.97


@pytest.mark.parametrize("transform", ["none", "sqrt"])
def test_the_eastern_day_has_500_effective_draws(real_data, tmp_path, transform):
    days = fit(tmp_path, real_sets.east(real_data, tmp_path), "svw", transform).days
    assert days["min_ess"][0] >= 500


def test_spectral_on_eastern_ozone(real_data, tmp_path):
    data, short = real_sets.east(real_data, tmp_path), {"draws": 400, "burn": 50}
    assert (
        fit(tmp_path, data, "spectral", validation=BY_COLUMN, mcmc=short).scores["rmse"][0] <= 5.08
    )


@pytest.mark.parametrize(("model", "reference"), [("vna", 5.52), ("avna", 5.85), ("evna", 6.01)])
def test_voronoi_methods_match_nna_methods(real_data, tmp_path, model, reference):
    scores = fit(tmp_path, real_sets.east(real_data, tmp_path), model, validation=BY_COLUMN).scores
    assert scores["rmse"][0] == pytest.approx(reference, abs=0.15)


def test_pooled_svw_on_atlanta(real_data, tmp_path):
    options = {"keys": {"pooling": "pooled"}, "validation": BY_COLUMN, "mcmc": {"draws": 500}}
    assert fit(tmp_path, real_sets.atlanta(real_data), "svw", **options).scores["rmse"][0] <= 3.75


def test_atlanta_pm25(real_data, tmp_path):
    scores = fit(tmp_path, real_sets.atlanta(real_data), "svw", validation=BY_COLUMN).scores
    assert scores["n"][0] == 317
    assert scores["rmse"][0] <= 4.2
    assert 0.90 <= scores["coverage"][0] <= 0.98


@pytest.mark.parametrize("transform", ["none", "sqrt", "log"])
def test_atlanta_has_a_plausible_surface_every_day(real_data, tmp_path, transform):
    result = fit(tmp_path, real_sets.atlanta(real_data), "svw", transform)
    surfaces = pd.concat(map(pd.read_csv, result.directory.glob("RESULTS/*")))
    assert len(surfaces) == 30 * 2400
    assert surfaces["Prediction"].between(0, 60).all()  # the monitors read from 5 to 42
    assert surfaces["Uncertainty"].between(0.3, 20).all()


def test_variant_3a_on_paired_ozone(real_data, tmp_path):
    data, short = real_sets.pairs(real_data, tmp_path), {"draws": 200, "burn": 50}
    assert (
        fit(tmp_path, data, "space_time", validation=BY_COLUMN, mcmc=short).scores["rmse"][0] <= 5.9
    )


def test_paired_ozone(real_data, tmp_path):
    scores = fit(
        tmp_path, real_sets.pairs(real_data, tmp_path), "linear", validation=BY_COLUMN
    ).scores
    assert scores["rmse"][0] == pytest.approx(5.76, abs=0.03)


@pytest.mark.parametrize("name", ["east", "atlanta"])
@pytest.mark.parametrize("mode", ["stations", "counties", "tracts", "file", "percent", "second"])
def test_every_mode_runs(real_data, tmp_path, name, mode):
    data = real_sets.east(real_data, tmp_path) if name == "east" else real_sets.atlanta(real_data)
    if mode == "second":
        rows = pd.read_csv(data["stations"]["path"])
        data["stations"]["path"] = tmp_path / "first.csv"
        rows[rows["fold"] != 1].to_csv(tmp_path / "first.csv", index=False)
        rows[rows["fold"] == 1].to_csv(tmp_path / "second.csv", index=False)
    files = {
        "tracts": {"path": real_data / "census/tract_population_centers_2020.csv"},
        "file": {
            "path": real_data / "ozone_east_2005/PredLocs.csv",
            "columns": {"latitude": "YCOORD", "longitude": "XCOORD"},
        },
    }
    validations = {"percent": {"percent": 10}, "second": {"path": tmp_path / "second.csv"}}
    if mode in validations:
        result = fit(tmp_path, data, "svw", validation=validations[mode], mcmc={"draws": 300})
        assert result.scores["rmse"][0] < 6
    else:
        prediction = {"locations": mode} | files.get(mode, {})
        result = fit(tmp_path, data, "svw", prediction=prediction, mcmc={"draws": 300})
        values = pd.read_csv(min(result.directory.glob("RESULTS/*")))["Prediction"].dropna()
        assert len(values) >= 30
        assert np.all((values > 0) & (values < 120))


def test_species(real_data, tmp_path):
    data, short = real_sets.species(real_data), {"draws": 100, "burn": 60}
    keys = {"species": {name: f"cmaq_{name}" for name in real_sets.SPECIES}}
    options = {"keys": keys, "validation": BY_COLUMN, "mcmc": short}
    scores = fit(tmp_path, data, "multivariate", "log", **options).scores
    each_alone = np.array([3.40, 0.40, 0.48, 0.40, 0.96, 1.05])
    assert np.all(scores["rmse"] <= 1.07 * each_alone)
    assert scores["coverage"].between(0.90, 0.98).all()


@pytest.mark.parametrize("daily", [False, True])
def test_the_design_value_rule_gives_epas_values(real_data, daily):
    """As annual values; and as synthetic summers that have EPA's value as their fourth-highest."""
    folder, computed = real_data / "ozone_fourth_highest", {}
    keys = {"standard": "ozone_2015"} if daily else {"statistic": "mean", "truncate": True}
    rule, rng = PeriodSummary(**keys, years=3), np.random.default_rng(0)
    run = Calendar(datetime.date(2001, 1, 1), datetime.date(2008, 12, 31), not daily)
    for site, rows in pd.read_csv(folder / "annual_2001_2008.csv").groupby("site"):
        years, values = rows.sort_values("year")[["year", "max4_ppb"]].to_numpy().T
        dates = [datetime.date(int(year), 1, 1) for year in years]
        if daily:
            dates = [first + datetime.timedelta(120 + n) for first in dates for n in range(153)]
            values = np.concatenate([fourth + rng.permutation(153) - 149 for fourth in values])
        for window in rule.windows(dates, run):
            if window.usable:
                computed[site, window.last.year] = rule.of(values, window, Reporting())
    epa = pd.read_csv(folder / "design_values_2003_2008.csv").itertuples(index=False)
    assert np.mean([computed.get((site, year)) == value for site, year, value in epa]) >= 0.995


def test_fourth_highest_ozone(real_data, tmp_path):
    options = {
        "keys": {"proxy": "none"},
        "validation": BY_COLUMN,
        "mcmc": {"draws": 300, "burn": 200},
    }
    scores = fit(tmp_path, real_sets.annual(real_data), "fourth_highest", **options).scores
    assert scores["rmse"][0] ** 2 <= 30
    assert 0.92 <= scores["coverage"][0] <= 0.98


@pytest.mark.parametrize("name", real_sets.PERIODS)
def test_periods_are_covered(real_data, tmp_path, name):
    keys = real_sets.period_run(name, real_data, tmp_path) | {"mcmc": {"draws": 400, "burn": 200}}
    keys |= {"output": {"directory": tmp_path / "out"}, "run": {"workers": 1}}
    for stem in downscaler.fit(downscaler.load_config(keys)).summary_scores["summary"]:
        rows = summary_rows(tmp_path / "out", stem)
        if len(rows) < 100:
            assert rows["covered"].mean() >= 0.88
        else:
            assert 0.90 <= rows["covered"].mean() <= 0.98
            assert rows.groupby("third")["covered"].mean().between(0.88, 0.98).all()


def screened(folder, keys):
    (scratch := folder / f"scratch{len(list(folder.glob('scratch*')))}").mkdir()
    return prepare(downscaler.load_config(keys), scratch).dataset


def test_screening_leaves_real_data_alone(real_data, tmp_path):
    for name, keys in real_sets.every_set(real_data, tmp_path).items():
        dataset = screened(tmp_path, keys)
        assert len(dataset.suspects) <= 0.003 * len(dataset.monitors), name
        assert dataset.suspects["line"].notna().all(), name


@pytest.mark.parametrize("name", ["east", "pairs"])
def test_planted_faults_are_named_and_dropping_them_restores_the_score(real_data, tmp_path, name):
    clean, spoilt, lines = real_sets.with_faults(name, real_data, tmp_path)
    assert len(lines & set(screened(tmp_path, spoilt).suspects["line"])) >= 0.95 * len(lines)
    quick = {"mcmc": {"draws": 300, "burn": 100}}
    errors = [
        fit(tmp_path, keys, "linear", screening={"action": action}, **quick).scores["rmse"][0]
        for keys, action in ((clean, "off"), (spoilt, "drop"), (spoilt, "warn"))
    ]
    assert errors[1] <= 1.02 * errors[0] < errors[2]


def test_areas_and_exposures_are_covered(real_data, tmp_path):
    def run(keys):
        keys |= {"model": {"name": "linear", "transform": "sqrt"}, "mcmc": {"draws": 400}}
        keys["output"] = keys.get("output", {}) | {"directory": tmp_path / "out"}
        downscaler.fit(downscaler.load_config(keys | {"run": {"workers": 1}}), overwrite=True)
        return tmp_path / "out/RESULTS"

    coverages = real_sets.people_coverage(real_data, tmp_path, run)
    assert 0.92 <= coverages["days"][1] <= 0.98
    assert 0.88 <= coverages["seasons"][1] <= 0.99
    assert 0.91 <= coverages["windows"][1] <= 0.98
