"""The species' tables and figures put planted effects at the right scale, pair and season."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from planted import CELL_KM, SHAPE, Planted, waves_between
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

from downscaler.reporting import appraisal, findings
from downscaler.reporting.mapping.chart import MapChart


def curve(observed, modelled, frequency):
    """Straight lines, which B-splines hold exactly wherever their knots are."""
    level, rise = {"AA": (1, -0.2), "AB": (-0.5, 0), "BA": (0, 0.15), "BB": (0.3, 0.05)}[
        observed + modelled
    ]
    return level + rise * frequency


@pytest.fixture(scope="module", params=["even", "quantiles"])
def association(tmp_path_factory, request):
    frequency = 2 * np.pi * np.hypot(*np.meshgrid(*map(np.fft.fftfreq, SHAPE), indexing="ij"))

    def observe(fields, rng):
        waves = {
            k: sum(np.fft.fft2(fields[j]) * curve(k, j, frequency) for j in "AB") for k in "AB"
        }
        return {k: np.fft.ifft2(waves[k]).real + rng.normal(0, 0.01, SHAPE) for k in "AB"}

    project = Planted.write(tmp_path_factory.mktemp("association"), observe)
    keys = {"proxy": "spectral", "cross_species": True, "spline_knots": request.param}
    project.run(draws=300, spatial=False, **keys)
    return project.read("TABLES/pooled_association.csv")


def test_each_pair_has_its_own_curve_at_its_own_frequencies(association):
    assert association.groupby(["observed", "modelled"]).ngroups == 4
    for row in association.itertuples():
        truth = curve(row.observed, row.modelled, row.frequency)
        assert abs(row.association - truth) < 0.1
        assert row.period_km == pytest.approx(2 * np.pi * CELL_KM / row.frequency, rel=0.02)
        assert row.bonferroni_lower < row.lower < row.association < row.upper < row.bonferroni_upper
    widths = association.eval("(bonferroni_upper - bonferroni_lower) / (upper - lower)")
    assert widths.mean() == pytest.approx(ndtri(0.025 / 4) / ndtri(0.025), rel=0.06)


def test_each_panel_draws_the_curve_of_its_title_against_period(association):
    all_axes = findings._association(association).figure.axes
    assert len(all_axes) == 4
    for axes in all_axes:
        (observed, *_, modelled), (period, slope) = axes.get_title(), axes.lines[0].get_data()
        assert abs(slope - curve(observed, modelled, 2 * np.pi * CELL_KM / period)).max() < 0.1


def test_each_season_has_its_own_slopes(tmp_path):
    signs = iter([1, 1, -1, -1])

    def observe(fields, rng):
        sign, noise = next(signs), rng.normal(0, 0.02, (2, *SHAPE))
        return {"A": sign * fields["A"] + noise[0], "B": 0.4 * sign * fields["B"] + noise[1]}

    project = Planted.write(tmp_path, observe, days=4, sites=40, start="2020-06-29")
    project.run(spatial=False, seasons=True)
    slopes = project.read("TABLES/pooled_association.csv").set_index(["season", "observed"])
    expected = {
        ("2020Q2", "A"): 1,
        ("2020Q2", "B"): 0.4,
        ("2020Q3", "A"): -1,
        ("2020Q3", "B"): -0.4,
    }
    assert slopes["association"].to_dict() == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_each_pair_has_its_own_correlation_with_and_without_nuggets(tmp_path):
    loadings = 0.4 * np.array([[1, 0, 0], [0.9, 0.436, 0], [-0.6, 0.8, 0]])
    noise = np.array([0.1, 0.4, 0.15])

    def observe(fields, rng):
        smooth = gaussian_filter(rng.normal(size=(3, *SHAPE)), (0, 2, 2), mode="wrap")
        effects = np.tensordot(loadings, smooth * 4 * np.sqrt(np.pi), 1)  # each of variance 1
        return {
            name: fields[name] + effects[k] + rng.normal(0, noise[k], SHAPE)
            for k, name in enumerate("ABC")
        }

    project = Planted.write(tmp_path, observe, "ABC", days=12, sites=40)
    project.run("ABC", draws=60)
    table, draws = project.read("TABLES/pooled_correlation.csv"), project.read("MCMC/pooled.csv")
    pairs = list(zip(table["species"], table["other"], strict=True))
    assert pairs == list(combinations("ABC", 2))
    assert list(table["correlation"]) == pytest.approx([0.9, -0.6, -0.19], abs=0.18)
    for (a, b), row in zip(pairs, table.to_dict("records"), strict=True):
        for name, prefix, nuggets in (("correlation", "", 0), ("with_nuggets", "with_nuggets_", 1)):
            first, second = (draws[f"C_{k}_{k}"] + nuggets * draws[f"tau2_{k}"] for k in (a, b))
            correlation = draws[f"C_{a}_{b}"] / np.sqrt(first * second)
            reported = [row[name], row[f"{prefix}lower"], row[f"{prefix}upper"]]
            assert reported == pytest.approx(
                [correlation.mean(), *correlation.quantile([0.025, 0.975])], abs=1e-3
            )

    (axes,) = findings._correlation(table).figure.axes
    labels = {label.get_position()[1]: label.get_text() for label in axes.get_yticklabels()}
    drawn = {labels[y]: x for x, y in axes.lines[0].get_xydata()}
    assert drawn == dict(zip(map(" and ".join, pairs), table["correlation"], strict=True))


def test_the_bands_and_variograms_are_drawn_as_they_are_written(tmp_path):
    def observe(fields, rng):
        noise = rng.normal(0, [[[0.01]], [[0.1]]], (2, *SHAPE))
        return {"A": waves_between(fields["B"], 0.4 * np.pi, 0.6 * np.pi) + noise[0], "B": noise[1]}

    project = Planted.write(tmp_path, observe, days=2)
    project.run(spatial=False)
    axes = appraisal.bands_picture(project.read("TABLES/species_bands.csv")).figure.axes[0]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    band, effect = max(lines["CMAQ B"], key=lambda point: point[1])
    assert axes.get_title() == "Observed A" and effect > 20 * abs(lines["CMAQ A"][:, 1]).max()
    ticks = {label.get_position()[0]: float(label.get_text()) for label in axes.get_xticklabels()}
    assert ticks[band] == pytest.approx(CELL_KM * 2 / 0.6, rel=0.02)

    table = project.read("TABLES/species_variograms.csv")
    for axes in appraisal.variograms_picture(table).figure.axes:
        rows = table[table["species"] == axes.get_title()[0]][["distance_km", "semivariance"]]
        np.testing.assert_allclose(axes.collections[0].get_offsets(), rows)


def test_parts_are_stacked_without_their_total_and_a_negative_one_hangs_below_zero():
    values = {"prediction": [10, 4, 6], "model_output": [3, 5, -2], "monitors": [9, np.nan, np.nan]}
    names = {"species": ["PM25", "EC", "Other"], "kind": ["total", "part", "part"]}
    table = pd.DataFrame(values | names | {"season": "2011Q3", "region": "West"})
    axes = appraisal.means_picture(table, "").figure.axes[0]
    bars = {
        container.get_label(): [(bar.get_y(), bar.get_height()) for bar in container[:2]]
        for container in axes.containers
    }
    assert bars == {"EC": [(0, 4), (0, 5)], "Other": [(4, 6), (0, -2)]}
    apart = appraisal.means_picture(table.assign(kind=np.nan), "").figure.axes
    assert [axes.get_title() for axes in apart] == ["West, PM25", "West, EC", "West, Other"]


def test_each_bias_is_mapped_under_its_own_title():
    places = {"Latitude": [33.0, 35.0], "Longitude": [-86.0, -84.0]}
    biases = {"Additive_Bias": [5.0, 6.0], "Multiplicative_Bias": [0.5, 0.75]}
    table = pd.DataFrame(places | biases | {"Period": "all", "Start": "a", "End": "b"})
    (picture,) = appraisal.bias_pictures(table, MapChart.around(table[list(places)].to_numpy()))
    shown = {
        axes.get_title(): set(axes.collections[-1].get_array()) for axes in picture.figure.axes[:2]
    }
    assert shown == {"Additive bias of CMAQ": {5, 6}, "Multiplicative bias of CMAQ": {0.5, 0.75}}
