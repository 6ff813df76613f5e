"""Smoothing a field on its lattice, and carrying it smoothly across its gaps."""

import numpy as np

from downscaler.covariates.raster import to_raster
from downscaler.geometry.lattice import Lattice

_FILL_CELLS = (16.0, 8.0, 4.0, 2.0, 1.0)  # the sds of the scales that fill a gap, in cells
_HALF_WEIGHT_SHARE = 0.05  # the share of cells that must be present for a scale to count by half
_GAP_CELLS = 2.0  # the sd over which the share that is missing is averaged


def smoothed(field: np.ndarray, lattice: Lattice, cells: float) -> np.ndarray:
    """Each cell's Gaussian mean over the cells that exist, with an sd of `cells` cells.

    `field` and the result have a value for each cell.
    """
    sums, weights = _blur(to_raster(field, lattice), cells), _blur(lattice.index >= 0, cells)
    return (sums / np.maximum(weights, 1e-9))[lattice.rows, lattice.columns]


def filled(field: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Rasters of the field, a little smoothed, and of how far it is missing, from 0 to 1.

    In a gap the field fades from its edge's values to the mean. Each scale, from the coarsest,
    mends what the last has left.
    """
    raster = np.where(lattice.index >= 0, field[lattice.index], np.nan)
    present = ~np.isnan(raster)
    whole = np.full(raster.shape, raster[present].mean())
    for cells in _FILL_CELLS:
        misses = _blur(np.where(present, raster - whole, 0.0), cells)
        whole += misses / (_blur(present, cells) + _HALF_WEIGHT_SHARE)
    return whole, 1 - _blur(present, _GAP_CELLS)


def _blur(raster: np.ndarray, cells: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(raster.astype(float), cells, mode="nearest", truncate=3.0)
