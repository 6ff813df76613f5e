"""Vecchia's likelihood for layers of readings, such as days, that share a covariance.

Each layer has its own coefficients, and they are integrated out. Each reading's error, given the
earlier ones, has Student's t distribution. That makes it a normal with a weight, and the weights
are held fixed while the covariance varies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from downscaler.compiled import compiled
from downscaler.stats.kriging.nearest_neighbour import krige
from downscaler.stats.kriging.neighbours import Neighbours, earlier
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.covariance import Covariance, Readings

EARLIER_NEIGHBOURS = 14  # the log likelihood is then within 0.01 a reading of the exact one
_DEGREES = 6.0  # of freedom of the errors
INFORMATION = _DEGREES / (_DEGREES + 3)
"""What a t's likelihood tells of a variance, as a share of what it seems to with fixed weights."""
_NORMAL_SCALE = 0.766  # the squared scale of the t that best fits a standard normal
_MEDIAN_SQUARE = 0.5  # of that t, over its squared scale
_SCALE_PRIOR_READINGS = 12  # the weight of the belief that a layer's scale is the usual one
_WEIGHT_ROUNDS, _SCALE_ROUNDS = 4, 3
_WORTH_BLAS = 100_000  # multiplications in a layer's Gram matrix


@dataclass(frozen=True, eq=False)
class Stack:
    """Layers end to end. `rows` are those that count, each with its `near` and its `layer`."""

    readings: Readings
    rows: np.ndarray
    near: Neighbours
    layer: np.ndarray
    layers: int
    threads: int = 1

    @classmethod
    def of(cls, layers: Sequence[Readings], count: int = EARLIER_NEIGHBOURS) -> "Stack":
        """All the layers' readings, each conditioned on up to `count` earlier ones of its layer."""
        sizes = list(map(len, layers))
        count = max(min(count, max(sizes) - 1), 1)
        near = Neighbours.stacked([earlier(readings.xyz, count) for readings in layers])
        layer = np.repeat(range(len(sizes)), sizes)
        return cls(Readings.joined(layers), np.arange(len(layer)), near, layer, len(layers))

    def only(self, kept: np.ndarray) -> "Stack":
        """The stack in which only the rows `kept` count. The rest still serve as neighbours."""
        near = Neighbours(self.near.rows[kept], self.near.taper[kept], self.near.km[kept])
        return replace(self, rows=self.rows[kept], near=near, layer=self.layer[kept])

    @cached_property
    def _at(self) -> Readings:
        is_whole = len(self.rows) == len(self.readings)
        return self.readings if is_whole else self.readings.take(self.rows)

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.column_stack([self.readings.design, self.readings.values])

    def conditionals(self, covariance: Covariance) -> tuple[sparse.csr_array, np.ndarray]:
        """Vecchia's conditionals: each row's kriging weights on the earlier readings, (rows,
        readings), and the sd of its error, (rows,).
        """
        noise = covariance.noise_of(self.readings)
        kriged = krige(covariance, self.readings, noise, self._at, self.near, self.threads)
        return kriged.weights, np.sqrt(kriged.variance + noise[self.rows] + 1e-12)

    def whiten(self, weights: sparse.csr_array, sd: np.ndarray) -> np.ndarray:
        """[X y] less its prediction from the earlier readings, over the sd: (rows, p + 1). The
        arguments are what `conditionals` gives.
        """
        return (self._columns[self.rows] - weights @ self._columns) / sd[:, None]

    def grams(self, white: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each layer's Σᵢ weightᵢ zᵢ zᵢᵀ over the rows zᵢ of `white`, (layers, p + 1, p + 1). With
        weights of 1, that is [X y]ᵀ K⁻¹ [X y].
        """
        if white.size * white.shape[1] < _WORTH_BLAS * self.layers:
            return _grams(white, weights, self.layer, self.layers)
        starts = self.layer.searchsorted(np.arange(1, self.layers))
        return np.array([z.T @ z for z in np.split(white * np.sqrt(weights)[:, None], starts)])

    def log_likelihood(
        self, covariance: Covariance, prior: Coefficients, weights: np.ndarray
    ) -> float:
        """Vecchia's log likelihood, up to a constant, with each layer's coefficients integrated
        over `prior`. `weights`, (rows,), multiply the squared errors.
        """
        conditional, sd = self.conditionals(covariance)
        return self.of_whitened(self.whiten(conditional, sd), sd, prior, weights)

    def of_whitened(
        self, white: np.ndarray, sd: np.ndarray, prior: Coefficients, weights: np.ndarray
    ) -> float:
        """`log_likelihood`, from what `whiten` and `conditionals` give."""
        white = white.copy()
        white[:, -1] -= white[:, :-1] @ prior.mean
        grams = self.grams(white, weights)
        grams[:, :-1, :-1] += prior.precision
        grams[:, -1, -1] += 1  # so that a layer which is fitted exactly still has a factor
        roots = np.linalg.cholesky(grams).diagonal(axis1=1, axis2=2)
        volume = np.log(roots[:, :-1]).sum() + self.layers * prior.log_determinant / 2
        return float(-np.log(sd).sum() - volume - np.sum(roots[:, -1] ** 2 - 1) / 2)

    def student_weights(self, white: np.ndarray, prior: Coefficients) -> np.ndarray:
        """Each row's weight under Student's t, (rows,). It is low for an outlier, and on a layer
        whose errors are large.
        """
        weights, counts = np.ones(len(white)), np.bincount(self.layer, minlength=self.layers)
        for _ in range(_WEIGHT_ROUNDS):
            means, covariances = prior.given(self.grams(white, weights))
            errors, variances = row_moments(white[:, :-1], self.layer, means, covariances)
            squares = (white[:, -1] - errors) ** 2 + variances
            usual = max(np.median(squares) / _MEDIAN_SQUARE, 1e-12)
            scales = np.full(self.layers, usual)
            for _ in range(_SCALE_ROUNDS):
                weights = (_DEGREES + 1) / (_DEGREES + squares / scales[self.layer])
                totals = np.bincount(self.layer, weights * squares, self.layers)
                scales = (totals + _SCALE_PRIOR_READINGS * usual) / (counts + _SCALE_PRIOR_READINGS)
            relative = scales / np.exp(np.average(np.log(scales), weights=counts))
            weights = (_DEGREES + 1) / (_DEGREES + squares / scales[self.layer])
            weights /= relative[self.layer]
        return weights / _NORMAL_SCALE


@compiled
def _grams(white: np.ndarray, weights: np.ndarray, layer: np.ndarray, layers: int) -> np.ndarray:
    size = white.shape[1]
    grams = np.zeros((layers, size, size))
    for row in range(len(white)):
        z, gram = white[row], grams[layer[row]]
        for a in range(size):
            weighted = weights[row] * z[a]
            for b in range(size):
                gram[a, b] += weighted * z[b]
    return grams


@compiled
def row_moments(
    design: np.ndarray, layer: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of x · β for each row x of `design`, (rows, p), where β has its
    `layer`'s `means`, (layers, p), and `covariances`, (layers, p, p)."""
    mean, variance = np.zeros(len(design)), np.zeros(len(design))
    for row in range(len(design)):
        x, covariance = design[row], covariances[layer[row]]
        for a in range(len(x)):
            total = 0.0
            for b in range(len(x)):
                total += covariance[a, b] * x[b]
            mean[row] += x[a] * means[layer[row], a]
            variance[row] += x[a] * total
    return mean, variance
