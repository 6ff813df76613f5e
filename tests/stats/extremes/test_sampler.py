"""Simulation-based calibration (Talts et al. 2018): data from the prior, and ranks of the truth."""

import numpy as np
import pytest
from scenes import Scene, correlation
from scipy import stats

from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.stats.distributions.transforms import Identity
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.prediction import predict_year
from downscaler.stats.extremes.sampler import LOG_SD, ExtremesPrior, sample_extremes
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength

SCENE, SITES, KNOTS = Scene.of(10, 10), 14, 4
PRIOR = ExtremesPrior(np.array([0, 1.0]), np.array([1, 0.3]), 1.0, 0.5, np.geomspace(20, 200, 6))
PROXY = VaryingWeights(SCENE.lattice, 12.0, 3, KNOTS)


def ranks(noise, fitted_noise, yearly, rng):
    sites = SCENE.sites(SITES + 1, rng)
    monitors, new = sites.take(np.arange(SITES)), sites.take(np.array([SITES]))
    spatial_sd, *spreads = [1.0, 0.5, 0.5] * np.exp(rng.normal(0, LOG_SD, 3))
    data, weights = [], []
    for spread in spreads if yearly else spreads[:1] * 2:
        field, beta = 3 * rng.standard_normal(100), rng.normal(PRIOR.beta_mean, PRIOR.beta_sd)
        weights.append(PROXY.latent_weights(field, monitors))
        knots, range_km = weights[-1].draw_knots(1, rng), rng.choice(PRIOR.ranges_km)
        x = SCENE.dense_smoother(sites, KNOTS)(field, knots)[:, 0]
        root = np.linalg.cholesky(correlation(sites.xyz, sites.xyz, range_km))
        effect = spatial_sd * root @ rng.standard_normal(SITES + 1)
        y = beta[0] + beta[1] * x + effect
        y += spread * (noise.draw(SITES + 1, rng) - noise.median) / noise.spread
        design = np.column_stack([np.ones(SITES + 1), PROXY.at(field, sites)])
        data.append(Replicate(monitors.xyz, design[:-1], y[:-1]))
    length = ChainLength(50, 40, 2)
    chain = sample_extremes(data, weights, fitted_noise, yearly, PRIOR, length, rng)[-1]
    pairs = [
        (chain.spatial_variance, spatial_sd**2),
        (chain.spread, spread),
        (chain.range_km, range_km),
        *zip(chain.coefficients.T, beta, strict=True),
        (chain.effects[:, 0], effect[0]),
        (chain.knots[:, 0], knots[0, 0]),
    ]
    perturbations = PROXY.perturbations(field, new, chain.knots)
    predictive = predict_year(chain, fitted_noise, new, design[-1:], perturbations, Identity())
    return [
        (np.sum(draws < truth) + rng.random() * (1 + np.sum(draws == truth))) / (len(draws) + 1)
        for draws, truth in pairs
    ] + [predictive.cdf(y[-1:])[0]]


def lowest_p(noise, fitted_noise, yearly, count):
    # A stream each, or one chain's rounding would give another processor other data sets.
    streams = np.random.default_rng(0).spawn(count)
    table = np.array([ranks(noise, fitted_noise, yearly, rng) for rng in streams])
    # The second test is for ranks that are too spread out or too central.
    return min(
        stats.kstest(column, "uniform").pvalue for column in [*table.T, *abs(2 * table.T - 1)]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "yearly"), [(-0.5, True), (0.0, False), (0.5, True)])
def test_the_sampler_is_calibrated(shape, yearly):
    assert lowest_p(KthHighest(4, shape), KthHighest(4, shape), yearly, 150) > 0.001


@pytest.mark.slow
def test_the_check_catches_a_wrong_distribution():
    assert lowest_p(KthHighest(1, 1.0), KthHighest(1, -1.0), True, 40) < 0.001
