"""Polynomial interpolation through Chebyshev nodes on [-1, 1]."""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

nodes = chebpts1


def interpolation(points: np.ndarray, count: int) -> np.ndarray:
    """The matrix, points by nodes, that takes values at `count` nodes to values at `points`."""
    return chebvander(points, count - 1) @ to_coefficients(count)


@cache
def to_coefficients(count: int) -> np.ndarray:
    """The matrix (count, count) from values at the nodes to Chebyshev coefficients."""
    return np.linalg.inv(chebvander(nodes(count), count - 1))
