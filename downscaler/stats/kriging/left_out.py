"""How well each observation is predicted by those at other sites, without a refit.

With precision P and residuals r, leaving out the rows g of one site gives errors (P_gg)⁻¹ (P r)_g,
whose covariance is (P_gg)⁻¹.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from downscaler.stats.distributions.temporal import SAME_SITE_KM


def left_out(root: np.ndarray, dual: np.ndarray, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors and their variances, each (n,), given P = root rootᵀ and `dual` = P r.

    `root` is (n, any), and `xyz` is (n, 3), in km.
    """
    diagonal = np.einsum("ij,ij->i", root, root)
    return _left_out(diagonal, lambda rows: root[rows] @ root[rows].T, dual, xyz)


def left_out_given(
    precision: np.ndarray, dual: np.ndarray, xyz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`left_out`, given P itself, (n, n)."""
    diagonal = precision.diagonal().astype(float)
    return _left_out(diagonal, lambda rows: precision[np.ix_(rows, rows)], dual, xyz)


def _left_out(
    diagonal: np.ndarray,
    block: Callable[[np.ndarray], np.ndarray],
    dual: np.ndarray,
    xyz: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A site's instruments are left out together, or each would give away the others' bias."""
    variances = 1 / diagonal
    errors, sites = dual * variances, _sites(xyz)
    for site in np.flatnonzero(np.bincount(sites) > 1):
        rows = np.flatnonzero(sites == site)
        covariance = np.linalg.inv(block(rows))
        errors[rows], variances[rows] = covariance @ dual[rows], covariance.diagonal()
    return errors, variances


def left_out_of(
    covariance: np.ndarray, residuals: np.ndarray, xyz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`left_out`, given the covariance P⁻¹, (n, n), and the residuals r, (n,)."""
    root = precision_root(cholesky(covariance, lower=True))
    return left_out(root, root @ (residuals @ root), xyz)


def precision_root(factor: np.ndarray) -> np.ndarray:
    """L⁻ᵀ, which is a root of P, from the covariance's lower Cholesky factor L, (n, n)."""
    return solve_triangular(factor, np.eye(len(factor)), lower=True).T


def _sites(xyz: np.ndarray) -> np.ndarray:
    """Rows within `SAME_SITE_KM` of an earlier one take its number."""
    numbers = np.arange(len(xyz))
    pairs = KDTree(xyz).query_pairs(SAME_SITE_KM, output_type="ndarray")
    np.minimum.at(numbers, pairs[:, 1], pairs[:, 0])
    return numbers
