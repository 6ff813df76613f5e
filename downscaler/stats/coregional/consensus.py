"""Consensus Monte Carlo (section 3.5), corrected against the likelihood of all the days.

A few days say little about the range and the variances, so a batch's posterior is skewed, and the
average of the batches' draws can lie several sd from the whole posterior. Here that average only
starts a short chain on all the days, and the draws are that chain's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from downscaler.stats.coregional.likelihood import SpeciesReadings
from downscaler.stats.coregional.parameters import CoregionalPrior
from downscaler.stats.coregional.sampler import CoregionalChain, sample_coregional
from downscaler.stats.samplers.chain_length import ChainLength

_BATCH_DRAWS, _BATCH_BURN = 60, 20
_BURN, _FEWEST_DRAWS, _MOST_REPEATS = 100, 500, 4


def batch_length(length: ChainLength) -> ChainLength:
    """Enough to place a batch's posterior."""
    return ChainLength(min(length.draws, _BATCH_DRAWS), min(length.burn, _BATCH_BURN), 1)


def consensus(chains: Sequence[CoregionalChain]) -> np.ndarray:
    """The batches' mean covariance parameters, weighted by precision (Scott et al. 2016)."""
    weights = np.array([1 / (one.points.var(axis=0) + 1e-6) for one in chains])
    return np.average([one.points.mean(axis=0) for one in chains], axis=0, weights=weights)


def corrected(
    chains: Sequence[CoregionalChain],
    days: Sequence[SpeciesReadings],
    prior: CoregionalPrior,
    length: ChainLength,
    rng: np.random.Generator,
) -> CoregionalChain:
    """`length.draws` rows from the posterior of all the `days`, given their batches' `chains`."""
    # Without a spatial term, an iteration costs next to nothing.
    repeats = min(max(length.draws // _FEWEST_DRAWS, 1), _MOST_REPEATS) if prior.spatial else 1
    short = ChainLength(-(-length.draws // repeats), min(length.burn, _BURN), length.thin)
    start = prior.off_the_floor(consensus(chains))
    chain = sample_coregional(days, replace(prior, power=1.0), short, rng, 1, start, repeats)
    rows = slice(length.draws)
    return CoregionalChain(chain.points[rows], chain.coefficients[rows], chain.states)
