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
    posterior: CovariancePosterior
    mode: np.ndarray
    curvature: np.ndarray
    sds: Sds

    @property
    def prior(self) -> CovariancePrior:
        return self.posterior.prior

    @property
    def covariance(self) -> Covariance:
        return self.prior.at(self.mode)

    @property
    def coefficients(self) -> Coefficients:
        return self.posterior.coefficients

    def grams(self, stack: Stack) -> np.ndarray:
        white = stack.whiten(*stack.conditionals(self.covariance))
        return stack.grams(white, stack.weigh(white, self.coefficients))

    def sample(self, length: ChainLength, rng: np.random.Generator) -> np.ndarray:
        return self.posterior.sample(self.mode, self.curvature, length, rng)


def fit_layers(
    layers: Sequence[Readings],
    prior: CovariancePrior,
    sds: Sds,
    rows: int,
    start: LayerFit | None = None,
    threads: int = 1,
) -> LayerFit:
    """The readings' weights, the coefficients and the mode, each in turn. About `rows` count."""
    stack = replace(Stack.of(layers), threads=threads)
    network = stack.readings.network
    chance, counts = (
        (scattered(stack.readings.xyz) * 977 + 0.37 * stack.layer) % 1,
        np.bincount(network),
    )
    stack = stack.only(chance < (rows / np.count_nonzero(counts) / np.maximum(counts, 1))[network])
    point = start.mode if start else np.zeros(len(prior.sds))
    vague = Coefficients(np.zeros(len(sds[0])), np.diag(sds[0] ** 2))
    vague = start.coefficients if start else vague
    for number in range(1 if start else 3):
        coefficients = vague
        if start or number:  # a wild reading would spoil each row that it is a neighbour of
            tamed = [Field.given(prior.at(point), vague, one).readings for one in layers]
            stack = replace(stack, readings=Readings.joined(tamed))
        white = stack.whiten(*stack.conditionals(prior.at(point)))
        for _ in range(2):
            weights = stack.weigh(white, coefficients)
            coefficients = learn_coefficients(stack.grams(white, weights), *sds)
        # With few layers, what was learnt of their coefficients would be counted twice.
        vague = Coefficients(coefficients.mean, coefficients.covariance * (1 + 3 / len(layers)))
        posterior = CovariancePosterior(stack, prior, vague, weights)
        point, curvature = posterior.mode(point)
    return LayerFit(posterior, point, curvature, sds)
