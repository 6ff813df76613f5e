"""The fit of a covariance, and of the coefficients' spread, to some layers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Field
from downscaler.stats.vecchia.likelihood import Coefficients, Stack, learn_coefficients
from downscaler.stats.vecchia.sampler import CovariancePosterior, CovariancePrior

Sds = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The last three arguments of `learn_coefficients`."""


@dataclass(frozen=True, eq=False)
class LayerFit:
    """The posterior of a covariance's log parameters, with the `mode`, (parameters,), and the
    `curvature` there, (parameters, parameters).
    """

    posterior: CovariancePosterior
    mode: np.ndarray
    curvature: np.ndarray
    sds: Sds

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
        return stack.grams(white, stack.weigh(white, self.coefficients))

    def sample(self, length: ChainLength, rng: np.random.Generator) -> np.ndarray:
        """Draws of the log parameters, (draws, parameters)."""
        return self.posterior.sample(self.mode, self.curvature, length, rng)


def fit_layers(
    layers: Sequence[Readings],
    prior: CovariancePrior,
    sds: Sds,
    rows: int,
    start: LayerFit | None = None,
    threads: int = 1,
) -> LayerFit:
    """Update the readings' weights, the coefficients and the covariance's mode in turn.

    The likelihood counts about `rows` readings, shared evenly among the networks. An earlier fit as
    `start` saves two of the three rounds.
    """
    stack = replace(Stack.of(layers), threads=threads)
    network = stack.readings.network
    chance = (scattered(stack.readings.xyz) * 977 + 0.37 * stack.layer) % 1
    counts = np.bincount(network)
    stack = stack.only(chance < (rows / np.count_nonzero(counts) / np.maximum(counts, 1))[network])
    point = start.mode if start else np.zeros(len(prior.sds))
    vague = Coefficients(np.zeros(len(sds[0])), np.diag(sds[0] ** 2))
    vague = start.coefficients if start else vague
    for number in range(1 if start else 3):
        coefficients = vague
        if start or number:  # an outlier would spoil each row that it is a neighbour of
            down_weighted = [
                Field.given(prior.at(point), vague, layer).readings for layer in layers
            ]
            stack = replace(stack, readings=Readings.joined(down_weighted))
        white = stack.whiten(*stack.conditionals(prior.at(point)))
        for _ in range(2):
            weights = stack.weigh(white, coefficients)
            coefficients = learn_coefficients(stack.grams(white, weights), *sds)
        # With few layers, what was learnt of their coefficients would be counted twice.
        vague = Coefficients(coefficients.mean, coefficients.covariance * (1 + 3 / len(layers)))
        posterior = CovariancePosterior(stack, prior, vague, weights)
        point, curvature = posterior.mode(point)
    return LayerFit(posterior, point, curvature, sds)
