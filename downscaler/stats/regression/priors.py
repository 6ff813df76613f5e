"""Priors of the spatial regression y = Xβ + w + ε."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class InverseGamma:
    """Density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: float
    scale: float

    @classmethod
    def with_mean(cls, mean: float, shape: float) -> "InverseGamma":
        """The distribution of this mean and shape. The shape must exceed 1."""
        return cls(shape, (shape - 1.0) * mean)

    @property
    def mean(self) -> float:
        """scale / (shape - 1), for a shape above 1."""
        return self.scale / (self.shape - 1.0)

    def log_density_of_log(self, log_x: np.ndarray) -> np.ndarray:
        """The log density of log x, less its constant."""
        return -self.shape * log_x - self.scale * np.exp(-log_x)


@dataclass(frozen=True)
class Prior:
    """β ~ N(mean, precision⁻¹), flat where the precision is zero; Var w = σ²; Var ε = τ²."""

    mean: np.ndarray
    precision: np.ndarray
    spatial: InverseGamma
    nugget: InverseGamma


def vague_prior(design: np.ndarray, values: np.ndarray, covariates: int = 0) -> Prior | None:
    """Flat on β, and inverse gamma (2, half the least-squares residual variance) on σ² and τ².

    Heaton et al. (2012), section 2.3, items 1 and 3, ask for vague conjugate priors, and give no
    values. These values are ours.
    `design` is X, (observations, regressors), and `values` is y, (observations,).

    Scaling to the data makes the answer independent of units. None if the data can't carry
    such a prior: too few rows, collinear columns, or no residual.

    The last columns may be `covariates`. One that is constant here, as an indicator often is, has
    a coefficient that the data can't fix: a step of 1 in it then moves y by about a residual.
    """
    varies = np.arange(design.shape[1]) < design.shape[1] - covariates
    varies |= (design != design[:1]).any(axis=0)
    design = design[:, varies]
    n, p = design.shape
    lengths = np.linalg.norm(design, axis=0)
    if n <= p or not lengths.all():
        return None
    # 1e-6 is just above the rounding of values stored in single precision.
    solution, _, rank, _ = np.linalg.lstsq(design / lengths, values, rcond=1e-6)
    coefficients = solution / lengths
    variance = float(np.sum((values - design @ coefficients) ** 2)) / (n - p)
    if rank < p or variance <= 1e-20 * np.mean(values**2):
        return None
    half = InverseGamma(2.0, variance / 2)
    mean = np.zeros(len(varies))
    mean[varies] = coefficients
    return Prior(mean, np.diag(~varies / variance), half, half)
