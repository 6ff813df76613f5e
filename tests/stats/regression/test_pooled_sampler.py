"""Simulation-based calibration (Talts et al. 2018). The truth comes from the dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import CELL_KM, Scene
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.stats.regression.hyperprior import Hyperprior
from downscaler.stats.regression.latent_weights import LatentWeights
from downscaler.stats.regression.pooled_sampler import sample_pooled
from downscaler.stats.regression.priors import InverseGamma, Prior
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength

pytestmark = pytest.mark.slow

SCENE, KNOTS, SHRUNK = Scene.of(7, 7), 9, 3
TOTAL, SHRINKAGE = InverseGamma(4, 1.5), InverseGamma(3, 0.5)
REGRESSION = Prior(np.array([0.5, 1, 0, 0, 0]), np.diag([1.0, 16, 0, 0, 0]), TOTAL, TOTAL)
PRIOR = Hyperprior(REGRESSION, TOTAL, 50, 0.5, matern=True, shrunk=SHRUNK, shrinkage=SHRINKAGE)


def matern(xyz, range_km, nu):
    x = 3 * np.sqrt(2 * nu) * np.maximum(cdist(xyz, xyz), 1e-7) / range_km
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


def p_values(sampler, sets):
    """Ranked: three coefficients, the five covariance parameters, and a knot of each day."""
    rng, proxy = np.random.default_rng(0), VaryingWeights(SCENE.lattice, CELL_KM, 3, KNOTS)
    network = SCENE.sites(22, rng)
    sites = [network.take(np.arange(first, last)) for first, last in [(0, 22), (3, 20), (8, 14)]]
    fields, terms = (
        rng.normal(0, 3, (3, 49)),
        [rng.normal(size=(len(network), SHRUNK)) for network in sites],
    )
    smoothers = [SCENE.dense_smoother(network, KNOTS) for network in sites]
    weights = LatentWeights.side_by_side(list(map(proxy.latent_weights, fields, sites)))
    ranks = []
    for _ in range(sets):
        total, shrinkage = (law.scale / rng.gamma(law.shape) for law in (TOTAL, SHRINKAGE))
        share, range_km, nu = rng.random(), rng.lognormal(np.log(50), 0.5), 0.5 + rng.lognormal()
        beta = rng.normal(REGRESSION.mean, [1, 0.25, *[shrinkage**0.5] * SHRUNK])
        knots = rng.multivariate_normal(np.zeros(KNOTS), SCENE.knot_covariance(KNOTS), 3)
        days = []
        for network, field, more, smooth, q in zip(
            sites, fields, terms, smoothers, knots, strict=True
        ):
            matrix = share * matern(network.xyz, range_km, min(nu, 20)) + (1 - share) * np.eye(
                len(network)
            )
            mean = beta[0] + beta[1] * smooth(field, q) + more @ beta[2:]
            design = np.column_stack([np.ones(len(network)), proxy.at(field, network), more])
            days.append(
                Replicate(network.xyz, design, rng.multivariate_normal(mean, total * matrix))
            )
        chain = sampler(days, PRIOR, ChainLength(9, 60, 12), rng, weights)
        point = np.log([range_km, nu - 0.5, 1 / share - 1, share * total, shrinkage])
        drawn = np.hstack([chain.coefficients[:, :3], chain.points, chain.knots[:, 4::KNOTS]])
        ranks.append(np.sum(drawn < np.concatenate([beta[:3], point, knots[:, 4]]), axis=0))
    counts = [np.bincount(column // 2, minlength=5) for column in np.array(ranks).T]
    return stats.chisquare(counts, axis=1).pvalue


def test_the_pooled_sampler_is_calibrated():
    assert p_values(sample_pooled, 300).min() > 0.001


def test_a_sampler_with_the_wrong_prior_on_the_nugget_fails():
    def wrong(days, prior, *rest):
        return sample_pooled(days, replace(prior, total=None), *rest)

    assert p_values(wrong, 100).min() < 1e-4
