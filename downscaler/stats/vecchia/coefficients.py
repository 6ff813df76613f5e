"""Regression coefficients that vary from layer to layer about a common mean: βt ~ N(β, Λ)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_EM_STEPS = 30
_GUESS_LAYERS = 2  # how many layers' worth the guess at Λ is
# The prior variance of a sparse term is its posterior mean's square over the first of these, plus
# its posterior variance over the second. It vanishes unless the estimate is over about 2 sds.
_SPARSE_DIVISORS = 1.5, 2.0


@dataclass(frozen=True)
class Coefficients:
    """The normal distribution of a layer's p coefficients: `mean`, (p,), and `covariance`,
    (p, p)."""

    mean: np.ndarray
    covariance: np.ndarray

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of `covariance`."""
        return np.linalg.inv(self.covariance)

    @cached_property
    def log_determinant(self) -> float:
        """Of `covariance`."""
        return float(np.linalg.slogdet(self.covariance)[1])

    def only(self, kept: np.ndarray) -> "Coefficients":
        """The distribution of those coefficients that the mask `kept`, (p,), marks."""
        return Coefficients(self.mean[kept], self.covariance[np.ix_(kept, kept)])

    def given(self, grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior means, (layers, p), and covariances, (layers, p, p), from each layer's
        [X y]ᵀ K⁻¹ [X y], (layers, p + 1, p + 1).
        """
        covariances = np.linalg.inv(grams[:, :-1, :-1] + self.precision)
        information = grams[:, :-1, -1] + self.precision @ self.mean
        return np.einsum("tab,tb->ta", covariances, information), covariances


class TermPrior(NamedTuple):
    """The prior of one coefficient. Its common mean is N(`mean`, `mean_sd`²), and `layer_sd` is a
    guess at its sd between layers.

    The mean of a `sparse` term is shrunk to zero unless the data call for it. A term that is not
    `pooled` keeps its prior, and each layer estimates it alone.
    """

    mean_sd: float
    layer_sd: float
    sparse: bool = False
    pooled: bool = True
    mean: float = 0.0


def prior_coefficients(priors: Sequence[TermPrior]) -> Coefficients:
    """The distribution of a layer's coefficients, before anything is learnt."""
    variances = [prior.mean_sd**2 + prior.layer_sd**2 for prior in priors]
    return Coefficients(np.array([prior.mean for prior in priors]), np.diag(variances))


def learn_coefficients(grams: np.ndarray, priors: Sequence[TermPrior]) -> Coefficients:
    """The distribution of a new layer's coefficients, by expectation-maximisation.

    Its covariance is Λ plus the posterior covariance of β. `grams` is (layers, p + 1, p + 1).
    """
    mean_sd, layer_sd, sparse, pooled, centre = map(np.array, zip(*priors, strict=True))
    unlearnt = prior_coefficients(priors)
    if not pooled.any():
        return unlearnt
    guess = between = np.diag(layer_sd**2)
    variances, inner, cross = mean_sd**2, grams[:, :-1, :-1], grams[:, :-1, -1:]
    for _ in range(_EM_STEPS):
        shrink = np.linalg.inv(np.eye(len(priors)) + inner @ between)
        uncertainty = np.linalg.inv((shrink @ inner).sum(axis=0) + np.diag(1 / variances))
        mean = uncertainty @ ((shrink @ cross).sum(axis=0)[:, 0] + centre / variances)
        needed = mean**2 / _SPARSE_DIVISORS[0] + uncertainty.diagonal() / _SPARSE_DIVISORS[1]
        variances = np.where(sparse, np.maximum(needed, 1e-10), variances)
        # E (βt − β)(βt − β)ᵀ. Given β, βt − β has the mean Λ `shrink` (Xᵀ K⁻¹ y − Xᵀ K⁻¹ X β).
        gain = between @ shrink
        departures, on_mean = (gain @ (cross - inner @ mean[:, None]))[..., 0], gain @ inner
        total = departures.T @ departures + (gain + on_mean @ uncertainty @ on_mean.mT).sum(axis=0)
        between = ((total + total.T) / 2 + _GUESS_LAYERS * guess) / (len(grams) + _GUESS_LAYERS)
    covariance = np.where(np.outer(pooled, pooled), between + uncertainty, 0.0)
    return Coefficients(np.where(pooled, mean, centre), covariance + unlearnt.covariance * ~pooled)
