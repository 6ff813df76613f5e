"""A hierarchical fit to several replicates of a spatial regression, by empirical Bayes.

Replicate t has y = Xβₜ + w + ε and βₜ ~ N(Zₜμ, Λ). All share σ², τ² and the range.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.correlation import Exponential

_RATIOS = np.exp(np.linspace(-4.0, 4.0, 33))  # the values of κ that are tried
_GUESS_OBSERVATIONS = 2.0  # the weight of the guessed variance
_GUESS_REPLICATES = 1.0  # the weight of the guessed Λ
_ROUNDS, _EM_STEPS = 3, 15  # searches, and EM steps after each


@dataclass(frozen=True)
class Lender:
    """A replicate that informs the population. `xyz` is (observations, 3), in km."""

    xyz: np.ndarray
    design: np.ndarray  # X: (observations, regressors)
    values: np.ndarray  # y: (observations,)
    drivers: np.ndarray  # Z: (regressors, length of μ)


@dataclass(frozen=True)
class Population:
    """What the replicates share: μ's mean and covariance, Λ, σ², τ² and the range."""

    mean: np.ndarray  # of μ
    mean_covariance: np.ndarray
    between: np.ndarray  # Λ
    spatial: float
    nugget: float
    range_km: float | None = None


def pool(replicates: Sequence[Lender], guess: Population, ranges_km: Sequence[float]) -> Population:
    """Alternate a search over range and κ = τ² / σ² with EM steps for μ and Λ.

    `guess` is the prior of μ, and it steadies the variances when the replicates are few.
    """
    # Axes: range, κ, replicate, then the columns of [X, y] twice.
    terms = [[_forms(replicate, range_km) for replicate in replicates] for range_km in ranges_km]
    log_determinants = np.array([sum(logarithm for logarithm, _ in row) for row in terms])
    forms = np.array([np.stack([form for _, form in row], axis=1) for row in terms])
    drivers = np.array([replicate.drivers for replicate in replicates])
    count = sum(len(replicate.values) for replicate in replicates) + _GUESS_OBSERVATIONS
    guessed = _GUESS_OBSERVATIONS * (guess.spatial + guess.nugget) / (1 + _RATIOS)

    fit = guess
    for _ in range(_ROUNDS):
        # With Λ held as a share of the total variance, σ² has a closed form.
        shares = (1 + _RATIOS)[:, None, None, None] / (fit.spatial + fit.nugget)
        log_inflation, squares = _marginal(forms, drivers @ fit.mean, fit.between * shares)
        spatial = (squares + guessed) / count
        score = -0.5 * (log_determinants + log_inflation + (count - 2) * np.log(spatial))
        score += 2 * np.log(_RATIOS) - 4 * np.log1p(_RATIOS)  # the vague prior of log κ
        best = np.unravel_index(np.argmax(np.round(score - score.max(), 4)), score.shape)
        fit = Population(
            *_between(forms[best] / spatial[best], drivers, fit.between, guess),
            spatial=float(spatial[best]),
            nugget=float(spatial[best] * _RATIOS[best[1]]),
            range_km=ranges_km[int(best[0])],
        )
    return fit


def _forms(replicate: Lender, range_km: float) -> tuple[np.ndarray, np.ndarray]:
    """log |R + κI| and [X, y]ᵀ (R + κI)⁻¹ [X, y], for each κ."""
    values, vectors = np.linalg.eigh(Exponential(range_km)(cdist(replicate.xyz, replicate.xyz)))
    rotated = vectors.T @ np.column_stack([replicate.design, replicate.values])
    variances = values + _RATIOS[:, None]
    return np.log(variances).sum(axis=1), (rotated.T / variances[:, None, :]) @ rotated


def _marginal(
    forms: np.ndarray, means: np.ndarray, between: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What integrating out each βₜ adds to the log determinant, and the squares that remain."""
    contrast = np.column_stack([-means, np.ones(len(means))])[..., None]
    projected = forms @ contrast
    cross = projected[..., :-1, :]
    inflation = np.eye(means.shape[1]) + forms[..., :-1, :-1] @ between
    squares = contrast.mT @ projected - cross.mT @ between @ np.linalg.solve(inflation, cross)
    return np.linalg.slogdet(inflation)[1].sum(axis=-1), squares[..., 0, 0].sum(axis=-1)


def _between(
    forms: np.ndarray, drivers: np.ndarray, between: np.ndarray, guess: Population
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The posterior mean and covariance of μ, and Λ, given σ², τ² and the range."""
    gram, cross = forms[:, :-1, :-1], forms[:, :-1, -1:]
    guess_precision = np.linalg.inv(guess.mean_covariance)
    for _ in range(_EM_STEPS):
        precision = np.linalg.inv(between)
        within = np.linalg.inv(gram + precision)
        kept = precision @ within
        covariance = np.linalg.inv(guess_precision + (drivers.mT @ kept @ gram @ drivers).sum(0))
        information = (drivers.mT @ kept @ cross).sum(axis=0)[:, 0]
        mean = covariance @ (guess_precision @ guess.mean + information)
        departure = within @ (cross - gram @ (drivers @ mean)[..., None])
        leverage = within @ gram @ drivers
        spread = departure @ departure.mT + within + leverage @ covariance @ leverage.mT
        between = spread.sum(axis=0) + _GUESS_REPLICATES * guess.between
        between /= len(drivers) + _GUESS_REPLICATES
    return mean, covariance, between
