"""A cheap guess at a log density's gradient, from the gradients that a burn-in has seen.

Hamiltonian motion under any force is reversible and keeps volume, so a Metropolis step on the true
density makes good the guess's errors (Rasmussen 2003).
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

_WIDTH = 5.0  # the kernel's variance, for each dimension
_RIDGE = 1e-4  # keeps the kernel matrix invertible


@dataclass(frozen=True)
class SurrogateGradient:
    """∇ log π(z) + z, the gradient's departure from a standard normal's, by kernel ridge
    regression.

    `points` and `weights` are both (training points, d), in whitened coordinates z.
    """

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, gradients: np.ndarray) -> "SurrogateGradient":
        """The regression on the `gradients` of log π at `points`. Both are (training points, d)."""
        gram = _kernel(points, points) + _RIDGE * np.eye(len(points))
        return cls(points, np.linalg.solve(gram, gradients + points))

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """The estimate of ∇ log π(z) + z at a `point` z. Both are (d,)."""
        return _kernel(point[None], self.points)[0] @ self.weights


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.exp(cdist(first, second, "sqeuclidean") / (-2 * _WIDTH * first.shape[1]))
