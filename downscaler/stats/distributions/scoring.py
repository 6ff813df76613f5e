"""Scoring rules for a distribution that is given by draws."""

import numpy as np


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score E|Y - y| - E|Y - Y'| / 2, in the units of y, for
    `draws` (rows, draws) of Y and `observed` (rows,)."""
    size = draws.shape[1]
    weights = (2 * np.arange(1, size + 1) - size - 1) / size**2
    return abs(draws - observed[:, None]).mean(axis=1) - np.sort(draws, axis=1) @ weights
