"""The likelihood of layers of readings, such as days, that share a covariance.

Each layer has its own coefficients, about a common mean, and they are integrated out. Each
reading's error, given the earlier ones, has Student's t: its weight is held fixed here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from downscaler.stats.kriging.nearest_neighbour import krige
from downscaler.stats.kriging.neighbours import Neighbours, earlier
from downscaler.stats.vecchia.covariance import Covariance, Readings

EARLIER = 14
_DEGREES = 6.0
INFORMATION = _DEGREES / (_DEGREES + 3)
"""What a t's likelihood tells of a variance, as a share of what it seems to with fixed weights."""
_NORMAL_SCALE = 0.766  # the squared scale of the t that best fits a standard normal
_SCALE_PRIOR = 12  # readings' worth, that a layer is as rough as the others
_SPREAD_PRIOR = 2  # layers' worth


@dataclass(frozen=True)
class Coefficients:
    """The normal distribution of a layer's p coefficients: `mean`, (p,), and `covariance`,
    (p, p)."""

    mean: np.ndarray
    covariance: np.ndarray

    def given(self, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior means, (layers, p), and covariances, (layers, p, p), from each layer's [X
        y]ᵀ K⁻¹ [X y], (layers, p + 1, p + 1).
        """
        prior = np.linalg.inv(self.covariance)
        covariances = np.linalg.inv(gram[:, :-1, :-1] + prior)
        return np.einsum(
            "tab,tb->ta", covariances, gram[:, :-1, -1] + prior @ self.mean
        ), covariances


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
    def of(cls, layers: Sequence[Readings], count: int = EARLIER) -> "Stack":
        """All the layers' readings, each conditioned on up to `count` earlier ones of its layer."""
        sizes = list(map(len, layers))
        count = max(min(count, max(sizes) - 1), 1)
        parts = [earlier(readings.xyz, count) for readings in layers]
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        rows, taper, km = (
            np.vstack([getattr(p, k) for p in parts]) for k in ("rows", "taper", "km")
        )
        near = Neighbours(rows + starts[:, None], taper, km)
        layer = np.repeat(range(len(sizes)), sizes)
        return cls(Readings.joined(layers), np.arange(len(layer)), near, layer, len(layers))

    def only(self, kept: np.ndarray) -> "Stack":
        """The stack in which only the rows `kept` count. The rest still serve as neighbours."""
        near = Neighbours(self.near.rows[kept], self.near.taper[kept], self.near.km[kept])
        return replace(self, rows=self.rows[kept], near=near, layer=self.layer[kept])

    @cached_property
    def _at(self) -> Readings:
        return self.readings.take(self.rows)

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.column_stack([self.readings.design, self.readings.values])

    @cached_property
    def _by_layer(self) -> sparse.csr_array:
        size = len(self.layer)
        return sparse.csr_array((np.ones(size), (self.layer, np.arange(size))), (self.layers, size))

    def conditionals(self, covariance: Covariance) -> tuple[sparse.csr_array, np.ndarray]:
        """Vecchia's conditionals: each row's kriging weights on the earlier readings, (rows,
        readings), and the sd of its error, (rows,).
        """
        noise = covariance.noise_of(self.readings)
        kriged = krige(covariance, self.readings, noise, self._at, self.near, self.threads)
        return kriged.weights, np.sqrt(kriged.variance + covariance.noise_of(self._at) + 1e-12)

    def whiten(self, weights: sparse.csr_array, sd: np.ndarray) -> np.ndarray:
        """[X y] less its prediction from the earlier readings, over the sd: (rows, p + 1). The
        arguments are what `conditionals` gives.
        """
        return (self._columns[self.rows] - weights @ self._columns) / sd[:, None]

    def grams(self, white: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each layer's Σᵢ weightᵢ zᵢ zᵢᵀ over the rows zᵢ of `white`, (layers, p + 1, p + 1). With
        weights of 1, that is [X y]ᵀ K⁻¹ [X y].
        """
        size = white.shape[1]
        products = np.einsum("na,nb->nab", white * weights[:, None], white).reshape(-1, size**2)
        return (self._by_layer @ products).reshape(-1, size, size)

    def log_likelihood(
        self, covariance: Covariance, prior: Coefficients, weights: np.ndarray
    ) -> float:
        """Vecchia's log likelihood, up to a constant, with each layer's coefficients integrated
        over `prior`. `weights`, (rows,), multiply the squared errors.
        """
        conditional, sd = self.conditionals(covariance)
        white = self.whiten(conditional, sd)
        white[:, -1] -= white[:, :-1] @ prior.mean
        white[:, :-1] = white[:, :-1] @ np.linalg.cholesky(prior.covariance)
        gram = self.grams(white, weights)
        gram += np.eye(gram.shape[1])
        roots = np.linalg.cholesky(gram).diagonal(axis1=1, axis2=2)
        misfit = np.sum(roots[:, -1] ** 2 - 1) / 2
        return float(-np.log(sd).sum() - np.log(roots[:, :-1]).sum() - misfit)

    def weigh(self, white: np.ndarray, prior: Coefficients, rounds: int = 4) -> np.ndarray:
        """Each row's weight under Student's t, (rows,). It is low for an outlier, and on a layer
        whose errors are large.
        """
        weights, counts = np.ones(len(white)), np.bincount(self.layer, minlength=self.layers)
        for _ in range(rounds):
            means, covariances = prior.given(self.grams(white, weights))
            x = white[:, :-1]
            squares = (white[:, -1] - np.einsum("na,na->n", x, means[self.layer])) ** 2
            squares += np.einsum("na,nab,nb->n", x, covariances[self.layer], x)
            scale = max(np.median(squares) / 0.5, 1e-12)
            scales = np.full(self.layers, scale)
            for _ in range(3):
                down_weighted = squares * (_DEGREES + 1) / (_DEGREES + squares / scales[self.layer])
                totals = np.bincount(self.layer, down_weighted, self.layers)
                scales = (totals + _SCALE_PRIOR * scale) / (counts + _SCALE_PRIOR)
            relative = scales / np.exp(np.average(np.log(scales), weights=counts))
            weights = (
                (_DEGREES + 1) / (_DEGREES + squares / scales[self.layer]) / relative[self.layer]
            )
        return weights / _NORMAL_SCALE


def learn_coefficients(
    grams: np.ndarray, mean_sd: np.ndarray, spread_sd: np.ndarray, optional: np.ndarray
) -> Coefficients:
    """The distribution of a new layer's coefficients, by expectation-maximisation.

    Its covariance is that between layers plus that of their mean. `grams` is (layers, p + 1, p +
    1), and the rest are (p,). `mean_sd` is the prior sd of the mean, and `spread_sd` a guess at the
    sd between layers. The mean of an `optional` coefficient is shrunk to zero unless the data
    clearly call for it.
    """
    count, size = len(grams), len(mean_sd)
    spread, variances = np.diag(spread_sd**2), mean_sd**2
    inner, cross = grams[:, :-1, :-1], grams[:, :-1, -1:]
    for _ in range(30):
        shrink = np.linalg.inv(np.eye(size) + inner @ spread)
        unknown = np.linalg.inv((shrink @ inner).sum(axis=0) + np.diag(1 / variances))
        mean = unknown @ (shrink @ cross).sum(axis=0)[:, 0]
        variances = np.where(
            optional, np.maximum(mean**2 / 1.5 + unknown.diagonal() / 2, 1e-10), variances
        )
        means, covariances = Coefficients(mean, spread).given(grams)
        moved = covariances @ np.linalg.inv(spread)
        total = (means - mean).T @ (means - mean) + np.sum(
            covariances + moved @ unknown @ moved.mT, 0
        )
        total -= np.sum(moved @ unknown + unknown @ moved.mT - unknown, axis=0)
        spread = (total + _SPREAD_PRIOR * np.diag(spread_sd**2)) / (count + _SPREAD_PRIOR)
    return Coefficients(mean, spread + unknown)
