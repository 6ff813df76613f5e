"""The marginal likelihood of a spatial regression, for one correlation matrix."""

from dataclasses import dataclass

import numpy as np

from downscaler.stats.covariances.tridiagonal import Tridiagonal
from downscaler.stats.regression.priors import Prior

_NODES = 41  # of each grid of log κ
_WIDEST = 16.0  # the first grid reaches this far each side of log κ = 0
_NEGLIGIBLE = 15.0  # the next grid leaves out what is this far below the highest log density
_BELOW, _ABOVE = 6, 9  # the grid of log σ² reaches this many sds out; its upper tail is longer


@dataclass(frozen=True)
class Evidence:
    """log p(y), less a constant, and the posterior mean and sd of log κ = log(τ² / σ²)."""

    log_value: float
    log_ratio_mean: float
    log_ratio_sd: float


def evidence(
    reduction: Tridiagonal, design: np.ndarray, values: np.ndarray, prior: Prior
) -> Evidence:
    """p(y) = ∫ N(y | Xβ, σ²(R + κI)) p(β, σ², κ), with R given by its `reduction`.

    β is integrated exactly, and log σ² and log κ on grids that close in on the posterior. `design`
    is X, (observations, regressors), and `values` is y, (observations,).
    """
    rotated = reduction.rotate(with_misfit(design, values, prior))

    def density_at(log_ratios: np.ndarray) -> np.ndarray:
        forms = reduction.forms(rotated, np.exp(log_ratios))
        return log_ratio_density(*forms, len(values), prior, log_ratios)

    log_ratios = np.linspace(-_WIDEST, _WIDEST, _NODES)
    density = density_at(log_ratios)
    for _ in range(2):
        kept = log_ratios[density > density.max() - _NEGLIGIBLE]
        step = log_ratios[1] - log_ratios[0]
        log_ratios = np.linspace(kept[0] - step, kept[-1] + step, _NODES)
        density = density_at(log_ratios)
    total = np.logaddexp.reduce(density)
    weights = np.exp(density - total)
    mean = weights @ log_ratios
    sd = np.sqrt(weights @ (log_ratios - mean) ** 2)
    return Evidence(float(total + np.log(log_ratios[1] - log_ratios[0])), float(mean), float(sd))


def with_misfit(design: np.ndarray, values: np.ndarray, prior: Prior) -> np.ndarray:
    """Z = [X, y - Xμ], as (observations, regressors + 1), where μ is β's prior mean."""
    return np.column_stack([design, values - design @ prior.mean])


def log_ratio_density(
    log_determinants: np.ndarray, forms: np.ndarray, n: int, prior: Prior, log_ratios: np.ndarray
) -> np.ndarray:
    """log p(y, log κ), less a constant, at each of `log_ratios`, for `n` observations.

    With V = R + κI and Z from `with_misfit`, `log_determinants` is log |V|, (ratios,), and `forms`
    is ZᵀV⁻¹Z, (ratios, regressors + 1, regressors + 1). Returns (ratios,).
    """
    ratios = np.exp(log_ratios)
    gram, cross, squares = forms[:, :-1, :-1], forms[:, :-1, -1:], forms[:, -1, -1]

    # One basis makes both XᵀV⁻¹X and the prior precision diagonal, whatever σ² is.
    shape = prior.spatial.shape + prior.nugget.shape + n / 2
    prior_scale = prior.spatial.scale + prior.nugget.scale / ratios
    unit = prior_scale / shape
    root = np.linalg.cholesky(gram + unit[:, None, None] * prior.precision)
    whiten = np.linalg.inv(root)
    share, basis = np.linalg.eigh(whiten @ gram @ whiten.mT)
    share = np.clip(share, 0.0, 1.0)[:, None, :]
    cross = ((basis.mT @ whiten @ cross) ** 2).mT

    # σ² lies between its values with none and with all of the misfit explained by β.
    least = np.maximum(squares - (cross / np.maximum(share, 1e-300)).sum(axis=(1, 2)), 0.0)
    most = squares if prior.precision.any() else least
    spread = 1 / np.sqrt(shape - 0.5 * min(n, gram.shape[-1]))
    low = np.log((prior_scale + least / 2) / shape) - _BELOW * spread
    high = np.log((prior_scale + most / 2) / shape) + _ABOVE * spread
    nodes = min(int(np.max(high - low) / spread) + 2, 2000)
    log_spatial = np.linspace(low, high, nodes, axis=1)

    spatial = np.exp(log_spatial)
    precision = share + (1 - share) * (spatial / unit[:, None])[..., None]
    misfit = squares[:, None] - (cross / precision).sum(axis=2)
    density = (
        prior.spatial.log_density_of_log(log_spatial)
        + prior.nugget.log_density_of_log(log_spatial + log_ratios[:, None])
        - 0.5 * (n - gram.shape[-1]) * log_spatial
        - 0.5 * np.log(precision).sum(axis=2)
        - 0.5 * misfit / spatial
    )
    return (
        np.logaddexp.reduce(density, axis=1)
        + np.log((high - low) / (nodes - 1))
        - 0.5 * log_determinants
        - np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    )
