"""Ordinary least squares with an intercept, for exploring."""

from dataclasses import dataclass

import numpy as np

_ROWS_A_COEFFICIENT = 2  # with fewer, the residuals say too little
_ROUNDING = 1e-6  # inputs are held in single precision


@dataclass(frozen=True)
class LeastSquares:
    """`spreads` are the regressors' sds. A slope that the data can't tell is NaN.

    The residuals are scaled up for the degrees of freedom that the fit took.
    """

    slopes: np.ndarray
    spreads: np.ndarray
    residuals: np.ndarray


def least_squares(regressors: np.ndarray, values: np.ndarray) -> LeastSquares | None:
    """Regress `values` (rows,) on `regressors` (rows, columns). None if the rows are too few."""
    count, width = regressors.shape
    if count < _ROWS_A_COEFFICIENT * (width + 1):
        return None
    centred, spreads = regressors - regressors.mean(axis=0), regressors.std(axis=0)
    used = spreads > _ROUNDING * abs(regressors).max(axis=0)
    design, response = centred[:, used] / spreads[used], values - values.mean()
    solution, _, rank, _ = np.linalg.lstsq(design, response, rcond=_ROUNDING)
    slopes = np.full(width, np.nan)
    if rank == used.sum():
        slopes[used] = solution / spreads[used]
    residuals = (response - design @ solution) * np.sqrt(count / (count - rank - 1))
    return LeastSquares(slopes, spreads, residuals)
