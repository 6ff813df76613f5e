"""Correlated nuggets, on synthetic species that share their errors at covariances site."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import Scene, correlation

from downscaler.stats.coregional.likelihood import SpeciesReadings
from downscaler.stats.coregional.parameters import CoregionalPrior
from downscaler.stats.coregional.sampler import sample_coregional
from downscaler.stats.samplers.chain_length import ChainLength


@pytest.mark.slow
def test_shared_errors_shorten_the_range_unless_the_nuggets_are_correlated():
    rng = np.random.default_rng(0)
    xyz = Scene.of(60, 60).sites(30, rng).xyz
    matrix = np.kron([[0.3, 0.1], [0.1, 0.3]], correlation(xyz, xyz, 500))
    root = np.linalg.cholesky(matrix + np.kron([[0.2, 0.17], [0.17, 0.2]], np.eye(30)))
    days = [
        SpeciesReadings(
            np.tile(xyz, (2, 1)), np.repeat([0, 1], 30), np.ones((60, 1)), root @ shocks
        )
        for shocks in rng.standard_normal((20, 60))
    ]

    def draws(prior):
        points = sample_coregional(days, prior, ChainLength(150, 50, 1), rng).points
        covariances = map(prior.covariance, points)
        return np.array(
            [
                (draw.range_km, draw.nugget_covariances[0, 1], draw.cross[0, 1])
                for draw in covariances
            ]
        )

    prior = CoregionalPrior(np.ones(2), np.ones((2, 1)), 1200.0, True)
    correlated = draws(replace(prior, correlated=True))
    assert (abs(correlated.mean(axis=0) - [500, 0.17, 0.1]) < 3 * correlated.std(axis=0)).all()
    lower, upper = np.quantile(draws(prior), [0.01, 0.99], axis=0)
    assert upper[0] < 500
    assert lower[2] > 0.1
