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

_BATCH_DRAWS, _BATCH_BURN = 60, 20  # enough to locate a batch's posterior
_BURN, _FEWEST_DRAWS, _MOST_REPEATS = 100, 500, 4  # of the chain on all the days


def batch_length(length: ChainLength) -> ChainLength:
    """The length of a batch's chain, given the `length` that is asked of the whole fit."""
    return ChainLength(min(length.draws, _BATCH_DRAWS), min(length.burn, _BATCH_BURN), 1)


def consensus(chains: Sequence[CoregionalChain]) -> np.ndarray:
    """The batches' mean points, weighted by precision (Scott et al. 2016), as (parameters,).

    This is the mean of section 3.5's weighted average, with only the diagonal of each batch's
    covariance.
    """
    weights = np.array([1 / (chain.points.var(axis=0) + 1e-6) for chain in chains])
    return np.average([chain.points.mean(axis=0) for chain in chains], axis=0, weights=weights)


def corrected(
    chains: Sequence[CoregionalChain],
    days: Sequence[SpeciesReadings],
    prior: CoregionalPrior,
    length: ChainLength,
    rng: np.random.Generator,
) -> CoregionalChain:
    """`length.draws` rows from the posterior of all the `days`, given their batches' `chains`.

    In a long chain, up to `_MOST_REPEATS` rows share a draw of the covariance parameters.
    """
    # Without a spatial term, an iteration costs next to nothing.
    repeats = min(max(length.draws // _FEWEST_DRAWS, 1), _MOST_REPEATS) if prior.spatial else 1
    short = ChainLength(-(-length.draws // repeats), min(length.burn, _BURN), length.thin)
    start = prior.away_from_zero(consensus(chains))
    chain = sample_coregional(days, replace(prior, power=1.0), short, rng, 1, start, repeats)
    rows = slice(length.draws)
    return CoregionalChain(chain.points[rows], chain.coefficients[rows], chain.states)
