"""Kriging a process that has no nugget, from draws of it at the monitors."""

import numpy as np

from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.covariances.tridiagonal import Spectrum, Tridiagonal
from downscaler.stats.kriging.forms import KrigingForms, MatrixFunctions
from downscaler.stats.kriging.tiled_forms import Sink
from downscaler.stats.kriging.tiles import Points

_JITTER = 1e-7  # added to the eigenvalues, which are zero if two sites coincide


def spectrum_of(distances_km: np.ndarray, range_km: float) -> Spectrum:
    """The eigendecomposition of R = exp(-3 d / range), given distances d (sites, sites).

    R is kept invertible however close two sites are.
    """
    spectrum = Tridiagonal.of(Exponential(range_km)(distances_km)).spectrum()
    return Spectrum(spectrum.values + _JITTER, spectrum.vectors)


def krige_draws(
    xyz: np.ndarray,
    spectrum: Spectrum,
    range_km: float,
    values: np.ndarray,
    targets: Points,
    store: Sink,
    threads: int,
) -> None:
    """Call `store(rows, rᵀR⁻¹w, rᵀR⁻¹r)` until every target has had a call.

    `xyz` is (sites, 3), in km, and `values` is (draws, sites), a draw w in each row. The kriged
    means rᵀR⁻¹w are (rows, draws). The share of variance explained, rᵀR⁻¹r, is (rows, 1).
    """
    weights = spectrum.vectors @ (values @ spectrum.vectors / spectrum.values).T
    inverse = MatrixFunctions(spectrum, 1 / spectrum.values[:, None])
    KrigingForms(Exponential(range_km), xyz, weights, inverse).evaluate(targets, store, threads)
