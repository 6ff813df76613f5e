"""One Cholesky factor, in single precision, against the whole spectrum in double."""

import numpy as np
import pytest
from scenes import Scene, correlation

from downscaler.stats.covariances.shifted import Projected
from downscaler.stats.regression.priors import vague_prior
from downscaler.stats.regression.range_search import choose_range

ROWS = np.array([3, 50, 51, 400])


@pytest.fixture(scope="module")
def case():
    day = Scene.of(90, 110).day(600, np.random.default_rng(0))
    design = np.column_stack([np.ones(600), np.log(day.field[day.monitors.cells])])
    problem = day.monitors.xyz, design, np.log(day.values), vague_prior(design, np.log(day.values))
    choice = choose_range(*problem, [300.0], ROWS)
    assert isinstance(choice.spectrum, Projected)
    return problem, choice, correlation(problem[0], problem[0], 300.0)


def test_the_evidence_is_that_of_quadrature(case):
    problem, choice, _ = case
    evidence, exact = choice.evidence, choose_range(*problem, [300.0]).evidence
    assert evidence.log_ratio_mean == pytest.approx(
        exact.log_ratio_mean, abs=0.2 * exact.log_ratio_sd
    )
    assert evidence.log_ratio_sd == pytest.approx(exact.log_ratio_sd, rel=0.15)


def test_the_likelihood_s_terms_hold_over_the_posterior_of_the_ratio(case):
    (_, design, values, _), choice, matrix = case
    spectrum, evidence, misses = choice.spectrum, choice.evidence, []
    residual = values - design @ np.linalg.lstsq(design, values)[0]
    residual[ROWS] += 0.02  # as latent weights would move them
    for sds in (-3, 0, 3):
        ratio = np.exp(evidence.log_ratio_mean + sds * evidence.log_ratio_sd)
        whole, (levels, counts) = matrix + ratio * np.eye(600), spectrum.determinant
        form = np.sum((residual @ spectrum.vectors) ** 2 / (spectrum.values + ratio))
        assert form == pytest.approx(residual @ np.linalg.solve(whole, residual), rel=5e-5)
        misses.append(counts @ np.log(levels + ratio) - np.linalg.slogdet(whole)[1])
    assert np.ptp(misses) < 0.02


def test_the_polynomial_gives_the_kriging_variance(case):
    (xyz, *_), choice, matrix = case
    spectrum, evidence = choice.spectrum, choice.evidence
    ratio = np.exp(evidence.log_ratio_mean + evidence.log_ratio_sd)
    r = correlation(Scene.of(90, 110).sites(200, np.random.default_rng(1)).xyz, xyz, 300.0)
    exact = 1 + ratio - np.sum(r * np.linalg.solve(matrix + ratio * np.eye(600), r.T).T, axis=1)
    function = 1 / (spectrum.levels + ratio)
    by_matrix = np.sum(r @ spectrum.with_values(function, np.float32) * r, axis=1)
    for explained in (by_matrix, spectrum.forms(r, function[:, None])[:, 0]):
        assert 1 + ratio - explained == pytest.approx(exact, rel=1e-3)
