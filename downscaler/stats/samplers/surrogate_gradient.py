"""A cheap guess at a log density's gradient, from the gradients that a burn-in has seen.

Hamiltonian motion under any force is reversible and keeps volume, so a Metropolis step on the true
density makes good the guess's errors (Rasmussen 2003).
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

_WIDTH = 5.0  # the kernel's variance, for each dimension
_RIDGE = 1e-4


@dataclass(frozen=True)
class SurrogateGradient:
    """The gradient's departure from a standard normal's, by kernel ridge regression."""

    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, places: np.ndarray, gradients: np.ndarray) -> "SurrogateGradient":
        gram = _kernel(places, places) + _RIDGE * np.eye(len(places))
        return cls(places, np.linalg.solve(gram, gradients + places))

    def __call__(self, place: np.ndarray) -> np.ndarray:
        return _kernel(place[None], self.places)[0] @ self.weights


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.exp(cdist(first, second, "sqeuclidean") / (-2 * _WIDTH * first.shape[1]))
