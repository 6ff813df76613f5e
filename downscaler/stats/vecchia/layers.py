"""The fit of a covariance, and of the coefficients' distribution, to some layers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.vecchia.coefficients import (
    Coefficients,
    TermPrior,
    learn_coefficients,
    prior_coefficients,
)
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.likelihood import Stack
from downscaler.stats.vecchia.sampler import CovariancePosterior, CovariancePrior

LIKELIHOOD_READINGS = 4_000  # enough to know each variance to a few percent
_FIRST_ROUNDS = 3
_REUSED_LAYERS = 3  # coefficients learnt from n layers are widened by 1 + this / n to fit them anew


@dataclass(frozen=True, eq=False)
class LayerFit:
    """The posterior of a covariance's log parameters, with its `mode`, (parameters,)."""

    posterior: CovariancePosterior
    mode: np.ndarray

    @property
    def prior(self) -> CovariancePrior:
        """The prior of the covariance's parameters."""
        return self.posterior.prior

    @property
    def covariance(self) -> Covariance:
        """The covariance at the mode."""
        return self.prior.at(self.mode)

    @property
    def coefficients(self) -> Coefficients:
        """The distribution of a layer's coefficients that the likelihood integrates over."""
        return self.posterior.coefficients

    def grams(self, stack: Stack) -> np.ndarray:
        """Each layer's weighted [X y]ᵀ K⁻¹ [X y] at the mode, as `Stack.grams` gives it."""
        white = stack.whiten(*stack.conditionals(self.covariance))
        return stack.grams(white, stack.student_weights(white, self.coefficients))

    def sample(self, length: ChainLength, rng: np.random.Generator) -> np.ndarray:
        """Draws of the log parameters, (draws, parameters)."""
        return self.posterior.sample(self.mode, length, rng)


def fit_layers(
    layers: Sequence[Readings],
    prior: CovariancePrior,
    terms: Sequence[TermPrior],
    start: np.ndarray | None = None,
    threads: int = 1,
) -> LayerFit:
    """Update the local effects, the readings' weights, the coefficients and the covariance's mode
    in turn. That is done once from the `start` of an earlier mode, and otherwise three times.
    """
    stack = _thinned(replace(Stack.of(layers), threads=threads))
    point = np.zeros(len(prior.sds)) if start is None else start
    coefficients, readings = prior_coefficients(terms), stack.readings
    pooled = np.array([term.pooled for term in terms])
    for _ in range(_FIRST_ROUNDS if start is None else 1):
        white = stack.whiten(*stack.conditionals(prior.at(point)))
        grams = stack.grams(white, stack.student_weights(white, coefficients))
        coefficients = learn_coefficients(grams, terms)
        # An outlier or a plume would spoil each row that it is a neighbour of.
        fields = condition(prior.at(point), coefficients, layers, corroborate=False)
        local = np.concatenate([field.local_variance for field in fields])
        widened = replace(readings, extra_variance=readings.extra_variance + local)
        stack = replace(stack, readings=widened)
        white = stack.whiten(*stack.conditionals(prior.at(point)))
        weights = stack.student_weights(white, coefficients)
        coefficients = learn_coefficients(stack.grams(white, weights), terms)
        widening = 1 + np.outer(pooled, pooled) * _REUSED_LAYERS / len(layers)
        coefficients = Coefficients(coefficients.mean, coefficients.covariance * widening)
        posterior = CovariancePosterior(stack, prior, coefficients, weights)
        point = posterior.mode(point)
    return LayerFit(posterior, point)


def _thinned(stack: Stack) -> Stack:
    """With about `LIKELIHOOD_READINGS` rows that count, shared evenly among the networks."""
    network = stack.readings.network
    counts = np.bincount(network)
    share = LIKELIHOOD_READINGS / np.count_nonzero(counts) / np.maximum(counts, 1)
    return stack.only(scattered(stack.readings.xyz + stack.layer[:, None]) < share[network])
