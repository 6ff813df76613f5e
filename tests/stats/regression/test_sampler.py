from dataclasses import replace

import numpy as np
import pytest
from scenes import CELL_KM, Scene, correlation, log_likelihood, quadrature
from scipy import stats

from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.stats.covariances.tridiagonal import Tridiagonal
from downscaler.stats.regression.evidence import evidence
from downscaler.stats.regression.priors import InverseGamma, Prior, vague_prior
from downscaler.stats.regression.sampler import sample
from downscaler.stats.samplers.chain_length import ChainLength

SCENE, KNOTS = Scene.of(7, 7), 16
PRIOR = Prior(
    np.array([0.0, 1.0]), np.diag([1.0, 16.0]), InverseGamma(4, 0.6), InverseGamma(4, 0.2)
)


def run(matrix, design, values, prior, length, rng, weights=None):
    reduction = Tridiagonal.of(matrix.copy())
    start = evidence(reduction, design, values, prior)
    return sample(reduction.spectrum(), design, values, prior, start, length, rng, weights)


@pytest.mark.parametrize("flat", [True, False])
def test_the_chain_agrees_with_exact_quadrature(flat):
    rng = np.random.default_rng(0)
    day = SCENE.day(20, rng)
    xyz = day.monitors.xyz[[0, *range(19)]]  # two instruments share a site
    design = np.column_stack([np.ones(20), np.log(day.field[day.monitors.cells])])
    values, matrix = np.log(day.values), correlation(xyz, xyz, 60)
    prior = vague_prior(design, values) if flat else PRIOR
    _, mean, sd = quadrature(matrix, design, values, prior)
    chain = run(matrix, design, values, prior, ChainLength(100_000, 500, 1), rng)
    draws = np.column_stack([chain.coefficients, np.log(chain.spatial), np.log(chain.nugget)])
    # Four Monte Carlo standard errors, with over 40,000 effective draws.
    assert np.all(abs(draws.mean(axis=0) - mean) < 0.02 * sd)
    assert np.allclose(draws.std(axis=0), sd, rtol=0.02)


def calibration_p_values(sampler):
    """Simulation-based calibration (Talts et al. 2018), with a rough field so that Q matters.

    The truth comes from the dense formulas. Ranked: β, σ², τ², two knots and the likelihood.
    """
    rng, proxy = np.random.default_rng(1), VaryingWeights(SCENE.lattice, CELL_KM, 3, KNOTS)
    sites = SCENE.sites(30, rng)
    smooth, matrix = SCENE.dense_smoother(sites, KNOTS), correlation(sites.xyz, sites.xyz, 50)
    field, ranks = rng.normal(0, 3, 49), []
    design = np.column_stack([np.ones(30), proxy.at(field, sites)])
    weights = proxy.latent_weights(field, sites)
    for _ in range(600):
        beta = rng.multivariate_normal(PRIOR.mean, np.linalg.inv(PRIOR.precision))
        spatial, nugget = (
            law.scale / rng.gamma(law.shape) for law in (PRIOR.spatial, PRIOR.nugget)
        )
        knots = rng.multivariate_normal(np.zeros(KNOTS), SCENE.knot_covariance(KNOTS))
        values = beta[0] + beta[1] * smooth(field, knots)
        values += rng.multivariate_normal(np.zeros(30), spatial * matrix + nugget * np.eye(30))
        chain = sampler(matrix, design, values, PRIOR, ChainLength(19, 300, 40), rng, weights)

        def statistics(beta, spatial, nugget, knots, values=values):
            residual = values - beta[0] - beta[1] * smooth(field, knots)
            fit = log_likelihood(residual, matrix, spatial, nugget)
            return [*beta, spatial, nugget, knots[5], knots[10], fit]

        drawn = list(map(statistics, chain.coefficients, chain.spatial, chain.nugget, chain.knots))
        ranks.append(np.sum(np.array(drawn) < statistics(beta, spatial, nugget, knots), axis=0))
    counts = [np.bincount(column // 2, minlength=10) for column in np.array(ranks).T]
    return stats.chisquare(counts, axis=1).pvalue


@pytest.mark.slow
def test_the_sampler_is_calibrated_with_q_active():
    assert calibration_p_values(run).min() > 0.001


def ignoring_the_data_for_q(matrix, design, values, prior, length, rng, weights):
    return run(
        matrix, design, values, prior, length, rng, replace(weights, basis=0 * weights.basis)
    )


def without_the_jacobian(matrix, design, values, prior, *rest):
    nugget = InverseGamma(prior.nugget.shape + 1, prior.nugget.scale)
    return run(matrix, design, values, replace(prior, nugget=nugget), *rest)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [ignoring_the_data_for_q, without_the_jacobian])
def test_a_wrong_sampler_fails_the_same_calibration(sampler):
    assert calibration_p_values(sampler).min() < 1e-6


def test_burn_and_thin_pick_iterations_of_one_chain():
    day = SCENE.day(12, np.random.default_rng(0))
    design, matrix = np.ones((12, 1)), correlation(day.monitors.xyz, day.monitors.xyz, 50)
    problem = matrix, design, day.values, vague_prior(design, day.values)
    whole = run(*problem, ChainLength(40, 0, 1), np.random.default_rng(1))
    thinned = run(*problem, ChainLength(10, 10, 3), np.random.default_rng(1))
    assert np.array_equal(thinned.nugget, whole.nugget[12::3])
