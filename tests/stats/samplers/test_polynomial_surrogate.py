"""A surrogate is used only where it is right, and leaves each posterior as it was."""

import numpy as np
import pytest
from scenes import Scene, correlation

from downscaler.stats.regression.hyperprior import Hyperprior
from downscaler.stats.regression.pooled_sampler import sample_pooled
from downscaler.stats.regression.priors import InverseGamma, Prior
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.diagnostics import convergence
from downscaler.stats.samplers.laplace import StudentProposal, find_mode
from downscaler.stats.samplers.polynomial_surrogate import TOLERANCE, PolynomialSurrogate
from downscaler.stats.space_time import sampler
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import ParameterLayout

SHAPES = np.array([60.0, 200.0, 900.0])


def log_gammas(point):
    return SHAPES @ point - np.exp(point).sum()


def fitted(density, budget=500):
    proposal = StudentProposal.about(*find_mode(log_gammas, np.ones(3)), log_gammas)
    terms = lambda point: np.append(density(point), np.exp(point))  # noqa: E731
    return PolynomialSurrogate.fit(terms, lambda _, values: values[0], proposal, budget), proposal


def test_the_search_finds_the_mode_and_its_curvature():
    mode, curvature = find_mode(log_gammas, np.ones(3))
    assert (mode - np.log(SHAPES)) * np.sqrt(SHAPES) == pytest.approx(0, abs=0.15)
    assert curvature / np.sqrt(np.outer(SHAPES, SHAPES)) == pytest.approx(np.eye(3), abs=0.08)


def test_a_smooth_density_is_matched_at_new_points():
    surrogate, proposal = fitted(log_gammas)
    points = np.log(np.random.default_rng(1).gamma(SHAPES, size=(500, 3)))
    approximate = np.array([surrogate(point) for point in points])
    assert all(map(surrogate.covers, points))
    assert not surrogate.covers(proposal.placed(np.array([6.0, 0, 0])))
    assert np.std(approximate[:, 0] - list(map(log_gammas, points))) < TOLERANCE
    assert approximate[:, 1:] == pytest.approx(np.exp(points), rel=1e-3)


def test_a_rough_density_or_a_small_budget_gets_none():
    assert fitted(lambda point: log_gammas(point) + 0.3 * np.sin(300 * point[0]))[0] is None
    assert fitted(log_gammas, budget=20)[0] is None


def network(days, count):
    rng = np.random.default_rng(0)
    xyz = Scene.of(40, 40).sites(count, rng).xyz
    root = np.linalg.cholesky(correlation(xyz, xyz, 200) + 0.3 * np.eye(count))
    for _ in range(days):
        observed, x = np.flatnonzero(rng.random(count) < 0.8), rng.normal(size=count)
        yield xyz, observed, x[observed], (x + root @ rng.standard_normal(count))[observed]


def pooled_draws():
    days = [
        Replicate(xyz[observed], np.column_stack([np.ones(len(x)), x]), y)
        for xyz, observed, x, y in network(45, 30)
    ]
    vague = InverseGamma(1, 1)
    prior = Hyperprior(Prior(np.zeros(2), np.zeros((2, 2)), vague, vague), vague, 150, 2.0, False)
    chain = sample_pooled(days, prior, ChainLength(2500, 100, 1), np.random.default_rng(1))
    return np.hstack([chain.coefficients, chain.points[:, [0, 2, 3]]])


def space_time_draws():
    days = list(network(8, 290))
    panel, layout = (
        Panel(days[0][0], [Observations(*d[1:]) for d in days]),
        ParameterLayout("independent", False, 1),
    )
    rng, length = np.random.default_rng(1), ChainLength(2000, 100, 1)
    chain = sampler.sample_space_time(panel, layout, False, length, rng)
    parameters = [[draw.nugget, draw.loadings[0, 0], *draw.ranges_km] for draw in chain.covariances]
    return np.hstack([parameters, chain.terms[:, 0]])


@pytest.mark.slow
@pytest.mark.parametrize("draws", [pooled_draws, space_time_draws])
def test_a_chain_on_surrogates_has_the_exact_chain_s_posterior(draws, monkeypatch):
    fit, made = PolynomialSurrogate.fit, []
    monkeypatch.setattr(
        PolynomialSurrogate, "fit", lambda *given: made.append(fit(*given)) or made[-1]
    )
    quick = draws()
    monkeypatch.setattr(PolynomialSurrogate, "fit", lambda *_: None)
    exact = draws()
    assert any(made)
    for column, exact_column in zip(quick.T, exact.T, strict=True):
        error = np.sqrt(sum(1 / convergence([chain]).min_ess for chain in (column, exact_column)))
        assert error < 0.15
        assert abs(column.mean() - exact_column.mean()) / exact_column.std() < 3 * error
        assert abs(np.log(column.std() / exact_column.std())) < 3 * error
